#pragma once

#include <optional>
#include <vector>

#include "tpdm/types.hpp"

// How dependence changes with the level. The coefficient of order m is the mean, over all sets of m
// variables, of the rate at which they exceed together over the rate at which one does. It is
// constant for max-stable data, and 0 under independence.
namespace tpdm {

constexpr int kMostCuts = 8;

/// A table, reduced to each row's count of exceedances at each of the falling chances `cuts`.
struct ExceedanceCounts {
  View<std::int32_t> counts;  ///< cuts x rows.
  View<double> cuts;
  View<std::int64_t> present;  ///< The observed cells of each row, or one number for all rows.
  const double* times;         ///< How often the resample has each row.
};

/// The coefficient of one order at each cut.
struct Measured {
  Index order;
  std::vector<double> values;
  /// The variance of value * cut over its mean, as for a Poisson count that is scaled.
  double dispersion;
};

Measured measure_coefficient(ExceedanceCounts table, Index order);

/// The coefficients of pairs and of a higher order.
struct Fading {
  std::vector<double> pairs, higher;
};

/// Carries both to other `chances`, by averaging candidate curves by their posterior weights.
/// With a `draw` in [0, 1), one candidate is drawn from the posterior instead.
Fading extrapolate_fading(const Measured& pairs, const Measured& higher, View<double> cuts,
                          View<double> chances, std::optional<double> draw);

}  // namespace tpdm
