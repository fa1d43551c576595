#pragma once

#include "tpdm/sharpened.hpp"

// Simulate a sharpened model. A row of `draws` has an exponential variable E for each shared shock,
// and then for each variable's own. Variable j exceeds at rate u if E_l < u W_jl(u) for some l.
// Results have a row for each row of draws, and a column for each of the `variables`.
namespace tpdm {

/// Some rates, and their places among the knots.
struct Rates {
  View<double> values, places;
};

/// The rate of the value that each variable takes: exact at the falling `grid`, and interpolated
/// in logs between.
void simulated_rates(Sharpened model, View<std::int64_t> variables, View<double> draws, Rates grid,
                     double* rates, Worker& worker);

/// Whether each variable exceeds at its own one of the `bars`.
void simulated_exceedances(Sharpened model, View<std::int64_t> variables, View<double> draws,
                           Rates bars, bool* exceeding, Worker& worker);

}  // namespace tpdm
