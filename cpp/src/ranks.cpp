#include "tpdm/ranks.hpp"

#include <Eigen/Core>
#include <algorithm>
#include <cmath>

namespace tpdm {

void empirical_rates(const double* sorted, Index size, View<double> values, bool midway,
                     double floor, double* rates) {
  // Whole vectors only, so that a value's rounding does not depend on its position.
  constexpr Index kLanes = 8;
  const Index n = values.cols;
  Eigen::ArrayXi counts = Eigen::ArrayXi::Ones((n + kLanes - 1) / kLanes * kLanes);
  count_below(sorted, size, values, false, counts.data());
  Eigen::ArrayXd ranks = counts.cast<double>();
  if (midway) {
    count_below(sorted, size, values, true, counts.data());
    ranks = ranks.min((ranks + counts.cast<double>() + 1) / 2);
  }
  ranks = (double(size) / ranks).log().max(floor);
  for (Index i = 0; i < n; ++i) rates[i] = std::isnan(values(0, i)) ? values(0, i) : ranks[i];
}

void tally_ranks(const std::int32_t* ranks, const double* times, Index n,
                 std::vector<double>& tally) {
  tally.clear();
  tally.resize(std::size_t(n + 1));
  for (Index i = 0; i < n; ++i) tally[std::size_t(ranks[i])] += times[i];
}

void rank_scores(View<std::int32_t> ranks, const double* times, View<double> cuts, float* scores,
                 std::int32_t* counts, double* radii, Worker& worker) {
  const Index n = ranks.cols;
  std::fill_n(counts, cuts.cols * n, 0);
  std::fill_n(radii, n, 0.0);
  std::vector<double> tally;
  std::vector<float> by_rank(std::size_t(n + 1));
  for (Index j = 0; j < ranks.rows; ++j, scores += n) {
    const std::int32_t* own = &ranks(j, 0);
    tally_ranks(own, times, n, tally);
    double above = 0;
    for (auto rank = std::size_t(n); rank > 0; above += tally[rank--]) {
      by_rank[rank] = float(above + (tally[rank] + 1) / 2);
    }
    const auto total = float(above + 1);
    for (Index c = 0; c < cuts.cols; ++c) {
      const auto commoner = [&](float place) { return place > float(cuts(0, c)) * total; };
      const auto lowest = std::int32_t(
          std::partition_point(by_rank.begin() + 1, by_rank.end(), commoner) - by_rank.begin());
      std::int32_t* row = counts + c * n;
      for (Index i = 0; i < n; ++i) row[i] += own[i] >= lowest;
    }
    by_rank[0] = 2 * total;  // This gives a gap the score 0.
    for (Index i = 0; i < n; ++i) scores[i] = by_rank[std::size_t(own[i])];
    for (Index i = 0; i < n; ++i) radii[i] += double(scores[i] = total / scores[i] - 0.5f);
    worker.tick(8 * n);
  }
}

}  // namespace tpdm
