#include "tpdm/arrivals.hpp"

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

namespace tpdm {
namespace {

using Eigen::ArrayXd;
using Row = Eigen::Map<ArrayXd>;

/// Arrivals at one rate of the grid are seldom later than this multiple of the rate before.
constexpr double kUsualDelay = 1.5;

/// Shock l reaches variable j at E_l / (scale_j W_jl). Few shocks are small enough to be the first
/// for any variable, so only those in a window of time are looked at.
class Arrivals {
 public:
  template <class Place, class Scale>
  Arrivals(Sharpened model, View<std::int64_t> variables, const Place& place, const Scale& scale,
           Worker& worker)
      : variables_(variables), delays_(variables.cols, model.logs.cols), own_(variables.cols) {
    Eigen::ArrayXf loadings(delays_.cols());
    for (Index j = 0; j < own_.size(); ++j) {
      own_[j] =
          1 / (scale(j) * sharpened_loadings(model, variables(0, j), place(j), loadings.data()));
      delays_.row(j) = 1 / (scale(j) * loadings.cast<double>());
      worker.tick(4 * loadings.size());
    }
    least_ = delays_.colwise().minCoeff();
  }

  void start(const double* draws, ArrayXd& first) const {
    for (Index j = 0; j < own_.size(); ++j) {
      first[j] = own_[j] * draws[delays_.cols() + variables_(0, j)];
    }
  }

  /// Takes in the shocks whose earliest arrival lies from `begin` up to `end`.
  void add(const double* draws, double begin, double end, ArrayXd& first) const {
    for (Index l = 0; l < delays_.cols(); ++l) {
      const double earliest = draws[l] * least_[l];
      if (earliest < end && earliest >= begin) first = first.min(draws[l] * delays_.col(l));
    }
  }

 private:
  View<std::int64_t> variables_;
  Eigen::ArrayXXd delays_;
  ArrayXd own_, least_;
};

/// The rate between `upper` and `lower` at which the arrival equals the rate itself.
double crossing(double upper, double at_upper, double lower, double at_lower) {
  const double lead = std::log(upper / at_upper), lag = std::log(at_lower / lower);
  return upper * std::pow(lower / upper, lead / (lead + lag));
}

}  // namespace

void simulated_rates(Sharpened model, View<std::int64_t> variables, View<double> draws, Rates grid,
                     double* rates, Worker& worker) {
  const Index m = variables.cols;
  std::fill_n(rates, draws.rows * m, 0.0);
  std::vector<Index> going(std::size_t(draws.rows), 0), still;
  std::iota(going.begin(), going.end(), 0);
  ArrayXd first(m);
  // Each variable is followed to ever rarer levels, until it no longer exceeds.
  for (Index k = 0; k < grid.values.cols && !going.empty(); ++k) {
    const double upper = k == 0 ? 1 : grid.values(0, k - 1), lower = grid.values(0, k);
    const Arrivals arrivals(
        model, variables, [&](Index) { return grid.places(0, k); }, [](Index) { return 1.0; },
        worker);
    still.clear();
    for (const Index i : going) {
      Row rate(rates + i * m, m);
      arrivals.start(&draws(i, 0), first);
      arrivals.add(&draws(i, 0), 0, kUsualDelay * upper, first);
      const double latest = (rate < upper).select(first, 0.0).maxCoeff();
      if (latest > kUsualDelay * upper)
        arrivals.add(&draws(i, 0), kUsualDelay * upper, latest, first);
      for (Index j = 0; j < m; ++j) {
        if (rate[j] >= upper) continue;
        rate[j] = k == 0 || first[j] < lower ? first[j] : crossing(upper, rate[j], lower, first[j]);
      }
      if (rate.minCoeff() < lower) still.push_back(i);
      worker.tick(draws.cols + 8 * m);
    }
    going.swap(still);
  }
}

void simulated_exceedances(Sharpened model, View<std::int64_t> variables, View<double> draws,
                           Rates bars, bool* exceeding, Worker& worker) {
  const Index m = variables.cols;
  const Arrivals arrivals(
      model, variables, [&](Index j) { return bars.places(0, j); },
      [&](Index j) { return std::clamp(bars.values(0, j), 1e-280, 1e280); }, worker);
  ArrayXd first(m);
  for (Index i = 0; i < draws.rows; ++i) {
    arrivals.start(&draws(i, 0), first);
    arrivals.add(&draws(i, 0), 0, 1, first);
    for (Index j = 0; j < m; ++j) exceeding[i * m + j] = first[j] < 1 && bars.values(0, j) > 0;
    worker.tick(draws.cols + m);
  }
}

}  // namespace tpdm
