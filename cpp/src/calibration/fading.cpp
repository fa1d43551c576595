#include "tpdm/fading.hpp"

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <numeric>

// A candidate curve is a multiple of s + (1 - s) (p / p0)^kappa: at the chance p0, the share s of
// the coefficient persists at all levels, and the rest fades. Pairs and the higher order are fitted
// together, since a part that persists shows first in large sets.
namespace tpdm {
namespace {

using Values = std::vector<double>;

constexpr double kReference = 0.05;  ///< p0.
constexpr int kShares = 10, kPowers = 25;
/// The prior chances of no fading, of s = 0, and of a mixture.
constexpr double kFlat = 0.25, kPure = 0.2, kMixed = 0.55;
/// A coefficient that fades is near 1 at p = 1, so its size suggests its power: log(c) / log(p0).
/// Gaussian and inverted max-stable laws have this multiple of that, give or take the second.
constexpr double kPowerRatio = 0.75, kPowerRatioSpread = 0.2;
/// In those laws, order m fades with about log2(m) times the power of pairs. The gain over pairs
/// is taken at these multiples.
constexpr double kGains[] = {0.7, 1.0, 1.3};
/// What persists has wider shocks than the whole: its ratio of the higher coefficient to that of
/// pairs lies this far from the measured ratio toward 1.
constexpr double kWidenings[] = {0.15, 0.5};
/// Or all orders follow one curve, as for Student t laws. Its prior chance with s > 0, and s = 0.
constexpr double kOneCurve = 0.3, kOneCurveIfPure = 0.02;
/// Candidates are averaged to this power. At 0 a hidden part that persists is missed, which is the
/// dangerous error; at 1 it is assumed even of Gaussian data.
constexpr double kMeanPower = 0.3;
/// Candidates with a smaller posterior chance do not move that mean.
constexpr double kNegligible = 1e-9;

struct Curve {
  double share, power, multiple;

  double at(double chance) const {
    return multiple * (share + (1 - share) * std::pow(chance / kReference, power));
  }
};

struct Candidate {
  Curve pairs, higher;
  double weight;  ///< Its log, until all candidates are known.
};

/// An entry for each cut, and zeros after them.
using Bins = Eigen::Array<double, kMostCuts, 1>;

/// The rate of joint exceedances between each cut and the next, or zero after the last.
template <class Coefficient>
Bins by_bin(View<double> cuts, const Coefficient& coefficient) {
  Bins rates = Bins::Zero();
  double beyond = 0;
  for (Index c = cuts.cols - 1; c >= 0; --c) {
    const double rate = coefficient(c) * cuts(0, c);
    rates[c] = std::max(rate - beyond, 0.0) + 1e-12;
    beyond = rate;
  }
  return rates;
}

/// The quasi-Poisson likelihood of one order, for the curves of one power.
class Likelihood {
 public:
  Likelihood(const Measured& measured, View<double> cuts, double power)
      : power_(power),
        dispersion_(measured.dispersion),
        seen_(by_bin(cuts, [&](Index c) { return measured.values[std::size_t(c)]; })),
        flat_(by_bin(cuts, [](Index) { return 1.0; })),
        fading_(by_bin(cuts, [&](Index c) { return std::pow(cuts(0, c) / kReference, power); })) {}

  /// The best curve with this share. Adds its log likelihood to `log_weight`.
  Curve fit(double share, double& log_weight) const {
    const Bins expected = share * flat_ + (1 - share) * fading_;
    const double multiple = seen_.sum() / expected.sum();
    log_weight += (seen_ * (multiple * expected + 1e-300).log()).sum() / dispersion_;
    return {share, power_, multiple};
  }

 private:
  double power_, dispersion_;
  Bins seen_, flat_, fading_;
};

double at_reference(const Measured& measured, View<double> cuts) {
  Index c = 1;
  while (c + 1 < cuts.cols && cuts(0, c) > kReference) ++c;
  const double late = std::log(kReference / cuts(0, c - 1)) / std::log(cuts(0, c) / cuts(0, c - 1));
  const double before = measured.values[std::size_t(c - 1)];
  return before + std::clamp(late, 0.0, 1.0) * (measured.values[std::size_t(c)] - before);
}

double share_at(int i) { return i == 0 ? 0 : (i - 0.5) / kShares; }
double power_at(int k) { return (k + 0.5) / kPowers; }

/// The log prior chance of each power together with this share, for pairs of this size.
Values log_priors(double share, double size) {
  const double suggested =
      std::log(std::clamp((1 - share) * size, 1e-3, 0.99)) / std::log(kReference);
  Values priors;
  for (int k = 0; k < kPowers; ++k) {
    const double distance =
        (power_at(k) - kPowerRatio * suggested) / (kPowerRatioSpread * suggested + 0.02);
    priors.push_back(std::exp(-0.5 * distance * distance) + 1e-4);
  }
  const double total = std::accumulate(priors.begin(), priors.end(), 0.0);
  const double chance = share == 0 ? kPure : kMixed / kShares;
  for (double& prior : priors) prior = std::log(chance * prior / total);
  return priors;
}

std::vector<Candidate> candidates_for(const Measured& pairs, const Measured& higher,
                                      View<double> cuts) {
  const double size = at_reference(pairs, cuts);
  const double ratio = std::clamp(at_reference(higher, cuts) / std::max(size, 1e-3), 0.02, 1.0);
  const double gain = std::log2(double(higher.order)) - 1;
  constexpr double kKinds = double(std::size(kGains) * std::size(kWidenings));
  std::vector<Values> priors;
  for (int i = 0; i <= kShares; ++i) priors.push_back(log_priors(share_at(i), size));

  std::vector<Candidate> candidates;
  candidates.reserve(std::size_t(1 + kPowers * (kShares + 1) * (1 + kKinds)));
  const auto add = [&](Curve of_pairs, const Likelihood& likelihood, double share, double weight) {
    const Curve of_higher = likelihood.fit(std::min(share, 1.0), weight);
    candidates.push_back({of_pairs, of_higher, weight});
  };
  double flat_weight = std::log(kFlat);
  const Curve flat = Likelihood(pairs, cuts, 0).fit(1, flat_weight);
  add(flat, {higher, cuts, 0}, 1, flat_weight);
  for (int k = 0; k < kPowers; ++k) {
    const Likelihood of_pairs(pairs, cuts, power_at(k)), alike(higher, cuts, power_at(k));
    std::vector<Likelihood> steeper;
    for (double times : kGains)
      steeper.emplace_back(higher, cuts, power_at(k) * (1 + times * gain));
    for (int i = 0; i <= kShares; ++i) {
      double weight = priors[std::size_t(i)][std::size_t(k)];
      const Curve curve = of_pairs.fit(share_at(i), weight);
      const double one_curve = i == 0 ? kOneCurveIfPure : kOneCurve;
      add(curve, alike, curve.share, weight + std::log(one_curve));
      weight += std::log((1 - one_curve) / kKinds);
      for (const Likelihood& likelihood : steeper) {
        for (double widening : kWidenings) {
          add(curve, likelihood, curve.share * (1 + widening * (1 - ratio) / ratio), weight);
        }
      }
    }
  }
  return candidates;
}

/// Turns log weights into chances. With a draw, keeps only the candidate that it picks.
void to_posterior(std::vector<Candidate>& candidates, std::optional<double> draw) {
  double best = candidates[0].weight, total = 0;
  for (const Candidate& one : candidates) best = std::max(best, one.weight);
  for (Candidate& one : candidates) total += one.weight = std::exp(one.weight - best);
  for (Candidate& one : candidates) one.weight /= total;
  if (!draw) return;
  auto chosen = candidates.begin();
  for (double left = *draw; chosen + 1 < candidates.end() && (left -= chosen->weight) >= 0;) {
    ++chosen;
  }
  candidates = {Candidate{chosen->pairs, chosen->higher, 1}};
}

}  // namespace

Fading extrapolate_fading(const Measured& pairs, const Measured& higher, View<double> cuts,
                          View<double> chances, std::optional<double> draw) {
  std::vector<Candidate> candidates = candidates_for(pairs, higher, cuts);
  to_posterior(candidates, draw);
  const auto mean = [&](Curve Candidate::* curve, double chance) {
    double sum = 0;
    for (const Candidate& one : candidates) {
      if (one.weight > kNegligible)
        sum += one.weight * std::pow((one.*curve).at(chance), kMeanPower);
    }
    return std::pow(sum, 1 / kMeanPower);
  };
  Fading fading;
  for (Index k = 0; k < chances.cols; ++k) {
    fading.pairs.push_back(mean(&Candidate::pairs, chances(0, k)));
    fading.higher.push_back(mean(&Candidate::higher, chances(0, k)));
  }
  return fading;
}

}  // namespace tpdm
