#include "tpdm/elimination.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace tpdm {

// Variables keep their places, so that rows have one padded length. Level 0 holds the matrix;
// the deeper levels share `slots_` buffers in turn, and those from `oldest_` on are intact.
Elimination::Elimination(View<double> sigma, double tolerance, bool undoable)
    : size_(int(sigma.rows)),
      stride_(padded(size_)),
      slots_(undoable ? int(std::max<Index>(
                            2, std::min<Index>(size_ + 1, 4'000'000 / (Index(size_) * stride_))))
                      : 2),
      tolerance_(tolerance),
      levels_(Index(slots_ + 1) * size_ * stride_),
      alive_(Eigen::ArrayXd::Zero(stride_)),
      column_(stride_),
      rows_(std::size_t(size_)),
      places_(std::size_t(size_)) {
  for (int i = 0; i < size_; ++i) {
    for (int j = 0; j < stride_; ++j) levels_[Index(i) * stride_ + j] = j < size_ ? sigma(i, j) : 1;
    witness_.emplace_back(i, i);
  }
  path_.reserve(std::size_t(size_));
  reset();
}

double* Elimination::level(int depth) {
  return levels_.data() + Index(depth == 0 ? 0 : 1 + depth % slots_) * size_ * stride_;
}

void Elimination::reset() {
  path_.clear();
  alive_.head(size_).setOnes();
  std::iota(rows_.begin(), rows_.end(), 0);
  current_ = level(0);
  places_ = rows_;
  oldest_ = clear_depth_ = 0;
}

bool Elimination::try_step(int pivot, double inflation) {
  const int stride = stride_, others = size_ - depth() - 1;
  const double tolerance = tolerance_;
  const double* source = current_;
  double *tau = column_.data(), *target = level(depth() + 1);
  const double root =
      pivot_column(row(pivot), alive_.data(), stride, pivot, inflation, tolerance, tau);

  // The remaining variables lead `rows_`, and the pivot goes behind them.
  int *rows = rows_.data(), *places = places_.data();
  places[rows[others]] = places[pivot];
  std::swap(rows[others], rows[std::exchange(places[pivot], others)]);
  RowLanes lowest = RowLanes::Ones();
  double worst = 1;
  for (int begin = 0; begin < others; begin += 4) {
    const int end = std::min(others, begin + 4);
    for (int r = begin; r < end; ++r) {
      const Index at = Index(rows[r]) * stride;
      const double weight = tau[rows[r]];
      for (int k = 0; k < stride; k += kRowLanes) {
        const RowLanes rest = RowLanes::Map(source + at + k) - weight * RowLanes::Map(tau + k);
        RowLanes::Map(target + at + k) = rest;
        lowest = lowest.min(rest);
      }
    }
    worst = lowest.minCoeff();
    if (worst >= -tolerance) continue;
    for (int r = begin; r < end; ++r) {
      const double* rest = target + Index(rows[r]) * stride;
      const int k = int(std::find(rest, rest + size_, worst) - rest);
      if (k < size_) witness_[std::size_t(pivot)] = {rows[r], k};
    }
    decisive_ = worst < -kClear;
    return false;
  }

  decisive_ = worst > kClear;
  if (decisive()) ++clear_depth_;
  tau[pivot] = root;
  alive_[pivot] = 0;
  path_.push_back(pivot);
  current_ = target;
  oldest_ = std::max(oldest_, depth() + 2 - slots_);
  return true;
}

bool Elimination::try_inflated(int pivot) {
  if (try_step(pivot, 1)) return true;
  const double* entries = row(pivot);
  const double diagonal = std::max(entries[pivot], tolerance_);
  const auto counts = [&](int j) { return j != pivot && remains(j) && entries[j] > tolerance_; };
  double inflation = 1;
  for (int j = 0; j < size_; ++j) {
    if (!counts(j)) continue;
    for (int k = 0; k <= j; ++k) {
      const double needed = entries[j] * entries[k] / diagonal, available = row(j)[k];
      if (!counts(k) || needed - available <= tolerance_ / 2) continue;
      if (available > tolerance_) {
        inflation = std::max(inflation, needed / available);
      } else if (needed - available > tolerance_) {
        return false;
      }
    }
  }
  return try_step(pivot, inflation);
}

Index Elimination::undo() {
  alive_[path_.back()] = 1;
  path_.pop_back();
  clear_depth_ = std::min(clear_depth_, depth());
  current_ = level(depth());
  if (depth() == 0 || depth() >= oldest_) return 0;
  const std::vector<int> path = path_;
  reset();
  for (const int pivot : path) try_step(pivot, 1);
  return depth() * work(true);
}

}  // namespace tpdm
