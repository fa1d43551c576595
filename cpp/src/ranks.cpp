#include "tpdm/ranks.hpp"

#include <algorithm>
#include <numeric>

namespace tpdm {

void rank_scores(SortedColumns columns, const double* times, View<double> cuts, float* scores,
                 std::int32_t* counts, double* radii, Worker& worker) {
  const Index d = columns.sorted.rows, n = columns.sorted.cols;
  std::fill_n(counts, cuts.cols * n, 0);
  std::fill_n(radii, n, 0.0);
  const double whole = std::accumulate(times, times + n, 1.0);
  for (Index j = 0; j < d; ++j, scores += n) {
    const double* values = columns.sorted.data + j * n;
    const std::int32_t* order = columns.order + j * n;
    const Index size = columns.sizes[j];
    double total = whole, above = 0;

    for (Index i = size; i < n; ++i) scores[order[i]] = 0, total -= times[order[i]];
    Index passed = cuts.cols;
    for (Index end = size, begin = size; end > 0; end = begin) {
      double tied = 0;
      while (begin > 0 && values[begin - 1] == values[end - 1]) tied += times[order[--begin]];
      const double rank = above + (tied + 1) / 2;
      while (passed > 0 && rank > cuts(0, passed - 1) * total) --passed;
      const float score = float(total) / float(rank) - 0.5f;
      for (Index i = begin; i < end; ++i) scores[order[i]] = score;
      for (Index i = begin; i < end && passed > 0; ++i) ++counts[(passed - 1) * n + order[i]];
      above += tied;
    }
    for (Index i = 0; i < n; ++i) radii[i] += double(scores[i]);
    worker.tick(4 * n);
  }
  // So far each cell counts for its rarest cut only.
  for (Index i = (cuts.cols - 1) * n - 1; i >= 0; --i) counts[i] += counts[i + n];
}

}  // namespace tpdm
