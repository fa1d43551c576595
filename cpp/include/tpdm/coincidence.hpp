#pragma once

#include <vector>

#include "tpdm/parallel.hpp"

namespace tpdm {

/// Variable j exceeds if some shock l has E_l < reach[j * shocks + l], or if its own shock has
/// E < own[j]. All the E are independent and standard exponential.
struct Exposure {
  Index variables = 0, shocks = 0;
  std::vector<double> reach, own;
};

/// Up to this many variables, `chance_of_at_least` is exact.
constexpr Index kExactVariables = 10;

/// The probability that the positive `weights` of the variables that exceed add up to `needed`,
/// whether through one shock or several. It is exact if any one variable is enough, or if they
/// are few. Otherwise the widest shock is exact, and the others hit the rest independently.
double chance_of_at_least(const Exposure& exposure, const std::vector<double>& weights,
                          double needed, Worker& worker);

}  // namespace tpdm
