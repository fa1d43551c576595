#pragma once

#include "tpdm/parallel.hpp"

namespace tpdm {

/// Loadings that sharpen as a variable's level gets rarer. At knot k, the loading of variable j on
/// shock l is proportional to exp(powers[k] * logs(j, l) + offsets(k, l)). Its own shock takes the
/// share with logit `own_logits[k]`. Between knots, those three are interpolated linearly.
struct Sharpened {
  View<float> logs, offsets;
  const double *powers, *own_logits;
};

/// Variables with a row of levels for each question: as rates -log F(x), and as places among the
/// knots, such as 2.5 for halfway from the third to the fourth.
struct Levels {
  View<std::int64_t> variables;
  View<double> rates, places;
};

/// For each row of levels: the probability that the `weights` of the active variables that exceed
/// add up to `needed`, while no idle variable exceeds.
void sharpened_chance(Sharpened model, Levels active, const double* weights, double needed,
                      Levels idle, double* out, const Control& control);

/// The loadings of one variable on the shocks. Returns that on its own shock; they sum to 1.
double sharpened_loadings(Sharpened model, Index variable, double place, float* loadings);

}  // namespace tpdm
