#pragma once

#include "tpdm/parallel.hpp"

namespace tpdm {

/// Columns that are sorted once, for any number of resamples. Row j of `sorted` starts with the
/// `sizes[j]` values of column j in ascending order, and `order` has their rows in the table.
struct SortedColumns {
  Stack sorted;
  const std::int32_t* order;
  const std::int64_t* sizes;
};

/// Ranks in a resample that has row i `times[i]` times, with ties averaged. A cell's chance is its
/// rank from the top over the column's total plus 1.
///
/// `scores` (columns x rows) gets 1 / chance - 1/2, which is about Frechet(1), and 0 for a gap.
/// `radii` gets their sum for each row.
/// `counts` (cuts x rows) gets each row's cells with a chance of at most each of the falling
/// `cuts`.
void rank_scores(SortedColumns columns, const double* times, View<double> cuts, float* scores,
                 std::int32_t* counts, double* radii, Worker& worker);

}  // namespace tpdm
