#include "tpdm/tails.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

namespace tpdm {
namespace {

/// The profile likelihood at theta = shape / scale, with the largest excess as the unit.
struct Profile {
  double shape, scale, slope;

  double likelihood() const { return -std::log(scale) - shape; }
};

Profile profile(const double* excesses, Index count, double theta) {
  const double unit = 1 / excesses[count - 1];
  double scale = 0, scale_slope = 0, shape_slope = 0;
  for (Index i = 0; i < count; ++i) {
    // log(1 + z) / z and its derivative, by their series where they cancel.
    const double y = std::min(excesses[i] * unit, 1.0), z = theta * y, inverse = 1 / (1 + z);
    const bool small = std::abs(z) < 1e-3;
    const double ratio =
        small ? 1 + z * (-0.5 + z * (1.0 / 3 + z * (-0.25 + z / 5))) : std::log1p(z) / z;
    const double derivative =
        small ? -0.5 + z * (2.0 / 3 + z * (-0.75 + z * 0.8)) : (inverse - ratio) / z;
    scale += y * ratio;
    scale_slope += y * y * derivative;
    shape_slope += y * inverse;
  }
  const double n = double(count);
  return {theta * scale / n, scale / n, -scale_slope / scale - shape_slope / n};
}

/// The zero of the slope between two values of s = log(1 + theta), by the Illinois rule.
template <class Evaluate>
Profile refine(const Evaluate& at, double low, double low_slope, double high, double high_slope) {
  Profile point{};
  double previous = low;
  for (int step = 0, side = 0; step < 100; ++step) {
    const double s = low + (high - low) * low_slope / (low_slope - high_slope);
    point = at(s);
    if (std::abs(s - previous) < 1e-12 || point.slope == 0) break;
    previous = s;
    if (point.slope > 0) {
      low = s, low_slope = point.slope;
      if (side > 0) high_slope /= 2;
    } else {
      high = s, high_slope = point.slope;
      if (side < 0) low_slope /= 2;
    }
    side = point.slope > 0 ? 1 : -1;
  }
  return point;
}

}  // namespace

Pareto fit_pareto(const double* excesses, Index count, Worker& worker) {
  const auto at = [&](double s) {
    worker.tick(20 * count);
    Profile point = profile(excesses, count, std::expm1(s));
    point.slope *= std::exp(s);
    return point;
  };
  // Walk down from a theta at which the likelihood falls, until the shape passes -1.
  Pareto best{-1, excesses[count - 1]};
  double best_likelihood = -std::numeric_limits<double>::infinity();
  double high = 8;
  Profile upper = at(high);
  while (upper.slope > 0 && high < 300) upper = at(high *= 2);
  while (upper.shape > -1 && high > -30) {
    const double low = high - std::max(upper.shape < -0.5 ? 0.25 : 1.0, high / 4);
    const Profile lower = at(low);
    if (lower.slope > 0 && upper.slope <= 0) {
      const Profile peak = refine(at, low, lower.slope, high, upper.slope);
      if (peak.shape > -1 && peak.likelihood() > best_likelihood) {
        best_likelihood = peak.likelihood();
        best = {peak.shape, peak.scale * excesses[count - 1]};
      }
    }
    high = low, upper = lower;
  }
  return best;
}

Index first_stable(const double* estimates, Index begin, Index end, Index window, double band,
                   Worker& worker) {
  for (Index i = begin; i < end; ++i) {
    Index misses = 0;
    // The far end of the window is the likeliest to have drifted, so it goes first.
    for (Index stop = i + window; stop > i && 10 * misses < window; stop -= 256) {
      for (Index j = std::max(i, stop - 256) + 1; j <= stop; ++j) {
        misses += !(std::abs(estimates[j] - estimates[i]) < band);
      }
      worker.tick(256);
    }
    if (10 * misses < window) return i;
  }
  return -1;
}

}  // namespace tpdm
