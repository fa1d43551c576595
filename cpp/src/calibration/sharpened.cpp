#include "tpdm/sharpened.hpp"

#include <Eigen/Core>
#include <cmath>

#include "tpdm/coincidence.hpp"

namespace tpdm {
namespace {

using Eigen::ArrayXd;
using Eigen::ArrayXf;

/// A variable fails to exceed at this rate less often than rounding could show.
constexpr double kCertain = 40;

}  // namespace

double sharpened_loadings(Sharpened model, Index variable, double place, float* loadings) {
  const Index q = model.logs.cols, k = std::min(Index(place), model.offsets.rows - 2);
  const double late = place - double(k), early = 1 - late;
  const auto row = [q](View<float> table, Index i) { return ArrayXf::Map(&table(i, 0), q); };
  // In an aligned array, the rounding does not depend on where the caller's memory lies.
  ArrayXf out =
      float(early * model.powers[k] + late * model.powers[k + 1]) * row(model.logs, variable) +
      float(early) * row(model.offsets, k) + float(late) * row(model.offsets, k + 1);
  out = (out - out.maxCoeff()).max(-60.0f).exp();  // Smaller ones would be slow subnormals.
  const double odds = std::exp(early * model.own_logits[k] + late * model.own_logits[k + 1]);
  ArrayXf::Map(loadings, q) = out * (float(1 / (1 + odds)) / out.sum());
  return odds / (1 + odds);
}

void sharpened_chance(Sharpened model, Levels active, const double* weights, double needed,
                      Levels idle, double* out, const Control& control) {
  const Index q = model.logs.cols, m = active.variables.cols;
  parallel_for(active.rates.rows, grain_for(m * q / 4), control, [&](Index level, Worker& worker) {
    ArrayXf loadings(q);
    // Single precision would leave the margins off in the seventh digit, so they are rescaled.
    const auto reach_of = [&](Levels levels, Index j, double rate, double* reach) {
      const double own = sharpened_loadings(model, levels.variables(0, j), levels.places(level, j),
                                            loadings.data());
      auto row = ArrayXd::Map(reach, q);
      row = loadings.cast<double>();
      row *= rate * (1 - own) / row.sum();
      worker.tick(q);
      return rate * own;
    };
    // That no idle variable exceeds bounds each E from below, and E has no memory.
    ArrayXd bound = ArrayXd::Zero(q), reach(q);
    double quiet = 0;
    for (Index j = 0; j < idle.variables.cols; ++j) {
      quiet += reach_of(idle, j, std::min(idle.rates(level, j), 1e3), reach.data());
      bound = bound.max(reach);
    }
    Exposure exposure{0, q, {}, {}};
    exposure.reach.reserve(std::size_t(m * q));
    std::vector<double> kept;
    double lacking = needed;
    for (Index j = 0; j < m; ++j) {
      const double rate = active.rates(level, j);
      if (rate > kCertain) lacking -= weights[j];
      if (rate > kCertain || rate == 0) continue;
      exposure.own.push_back(reach_of(active, j, rate, reach.data()));
      if (idle.variables.cols > 0) reach = (reach - bound).max(0.0);
      exposure.reach.insert(exposure.reach.end(), reach.data(), reach.data() + q);
      kept.push_back(weights[j]);
      ++exposure.variables;
    }
    out[level] =
        std::exp(-quiet - bound.sum()) * chance_of_at_least(exposure, kept, lacking, worker);
  });
}

}  // namespace tpdm
