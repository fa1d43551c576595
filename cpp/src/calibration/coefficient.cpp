#include <algorithm>
#include <cmath>

#include "tpdm/fading.hpp"

// With P_s the chance that none of s variables exceeds, log(P_s) / log(P_1) is their extremal
// coefficient, and inclusion and exclusion turn those into the coefficient of an order. Only
// observed cells make up the sets, so gaps do no harm.
namespace tpdm {
namespace {

/// Rows with so many observed cells, of which so many do not exceed.
struct Alike {
  double present, quiet, weight;

  /// Calls `use(s - 1, sets, calm)` with the ordered sets of each size s, and those without an
  /// exceedance.
  template <class Use>
  void for_sizes(std::size_t order, const Use& use) const {
    double sets = 1, calm = 1;
    for (std::size_t s = 0; s < order; ++s) {
      sets *= std::max(present - double(s), 0.0), calm *= std::max(quiet - double(s), 0.0);
      use(s, sets, calm);
    }
  }
};

std::vector<Alike> rows_at(ExceedanceCounts table, Index cut) {
  std::vector<Alike> rows;
  if (table.present.cols > 1) {
    for (Index i = 0; i < table.counts.cols; ++i) {
      const auto present = double(table.present(0, i));
      rows.push_back({present, present - table.counts(cut, i), table.times[i]});
    }
  } else {
    const auto present = double(table.present(0, 0));
    for (double count = 0; count <= present; ++count) rows.push_back({present, present - count, 0});
    // Most rows have the count 0. Several tallies keep each sum from waiting for the last.
    constexpr Index kTallies = 4;
    std::vector<double> tallies(rows.size() * kTallies);
    for (Index i = 0; i < table.counts.cols; ++i) {
      tallies[std::size_t(kTallies * table.counts(cut, i) + i % kTallies)] += table.times[i];
    }
    for (std::size_t i = 0; i < tallies.size(); ++i) rows[i / kTallies].weight += tallies[i];
  }
  const auto absent = [](const Alike& row) { return row.weight == 0; };
  rows.erase(std::remove_if(rows.begin(), rows.end(), absent), rows.end());
  return rows;
}

struct Estimate {
  double value, variance;
  double rate;    ///< That at which one variable exceeds.
  double single;  ///< The share of all sets that one of them is.
};

Estimate estimate(const std::vector<Alike>& rows, std::size_t order) {
  std::vector<double> totals(order, 1e-300), chances(order, 0.0), signs(order);
  for (const Alike& row : rows) {
    row.for_sizes(order, [&](std::size_t s, double sets, double calm) {
      totals[s] += row.weight * sets, chances[s] += row.weight * calm;
    });
  }
  double sum = 0, sign = -1, orderings = 1;
  for (std::size_t s = 0; s < order; ++s) {
    chances[s] = std::clamp(chances[s] / totals[s], 1e-9, 1 - 1e-12);
    signs[s] = sign *= -double(order - s) / double(s + 1);
    sum += sign * std::log(chances[s]);
    orderings *= double(s + 1);
  }
  const double rate = -std::log(chances[0]), value = -sum / rate;
  signs[0] -= value;  // The divisor is estimated too.
  double variance = 0;
  for (const Alike& row : rows) {
    double influence = 0;
    row.for_sizes(order, [&](std::size_t s, double sets, double calm) {
      influence += signs[s] * (calm / chances[s] - sets) / totals[s];
    });
    variance += row.weight * influence * influence;
  }
  return {value, variance / (rate * rate), rate, orderings / totals.back()};
}

}  // namespace

Measured measure_coefficient(ExceedanceCounts table, Index order) {
  Measured measured{order, {}, 0};
  double variance = 0, mean = 0, single = 0;
  for (Index c = 0; c < table.cuts.cols; ++c) {
    const double cut = table.cuts(0, c);
    const Estimate found = estimate(rows_at(table, c), std::size_t(order));
    const bool seen = found.rate > 0.1 * cut;  // Ties at the top can leave a cut without any.
    measured.values.push_back(seen || c == 0 ? found.value : measured.values.back());
    variance += seen ? found.variance * cut * cut : 0;
    mean += std::max(measured.values.back(), 0.0) * cut;
    single = found.single;
  }
  // At least the noise of a single coincidence is assumed.
  measured.dispersion = std::max(variance / std::max(mean, 1e-12), std::min(single, 1.0));
  return measured;
}

}  // namespace tpdm
