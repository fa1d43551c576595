#pragma once

#include "tpdm/fading.hpp"
#include "tpdm/parallel.hpp"

// Sharpen the extreme angles until their dependence is that of a rarer level.
//
// With V the angles raised to a power g, each over its largest entry, and z_l the sum of V_l, the
// loading of variable j on shock l is proportional to V_jl * z_l^(tilt - 1). A larger g narrows
// every shock. A larger tilt gives wide shocks more of the mass, so that for given pairs, large
// sets get rarer. What the shocks still have too much of goes to each variable's own shock.
namespace tpdm {

struct Shocks {
  /// A contiguous row for each shock: the logs of its entries over the largest, in rising order.
  View<float> profiles;
  const double* times;  ///< How often each shock occurs.
};

/// The settings at one level.
struct Dials {
  double power, tilt;
  double shared;  ///< The share of the mass that is not a variable's own.
};

/// For each level of `wanted`, the dials that give its coefficients of pairs and of `order`.
/// Also writes a row of `offsets` for each level: the logs of times_l * z_l^(tilt - 1).
std::vector<Dials> set_dials(Shocks shocks, const Fading& wanted, Index order, float* offsets,
                             Worker& worker);

}  // namespace tpdm
