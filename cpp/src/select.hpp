#pragma once

#include <algorithm>
#include <functional>
#include <vector>

#include "tpdm/types.hpp"

namespace tpdm {

/// The `rank`-th largest of `n` values, counting from 1. Overwrites the values.
///
/// A quickselect without branches on the data, which at a few hundred values is several times
/// faster than std::nth_element.
inline double nth_largest(double* values, Index n, Index rank, std::vector<double>& scratch) {
  if (Index(scratch.size()) < n) scratch.resize(std::size_t(n));
  double* other = scratch.data();
  for (int round = 0; n > 8 && round < 64; ++round) {
    const double a = values[n / 4], b = values[n / 2], c = values[n - 1 - n / 4];
    const double pivot = std::max(std::min(a, b), std::min(std::max(a, b), c));
    Index above = 0, below = 0, kept = 0;
    for (Index i = 0; i < n; ++i) {
      above += values[i] > pivot;
      below += values[i] < pivot;
    }
    if (rank > above && rank <= n - below) return pivot;
    const double sign = rank <= above ? 1 : -1;
    for (Index i = 0; i < n; ++i) {
      other[kept] = values[i];
      kept += sign * values[i] > sign * pivot;
    }
    if (rank > above) rank -= n - below;
    n = kept;
    std::swap(values, other);
  }
  std::nth_element(values, values + rank - 1, values + n, std::greater<>());
  return values[rank - 1];
}

}  // namespace tpdm
