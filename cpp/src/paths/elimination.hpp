#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "tpdm/types.hpp"

namespace tpdm {

/// Rows are padded to whole vectors of this many entries.
constexpr int kRowLanes = std::max(4, int(Eigen::internal::packet_traits<double>::size));
using RowLanes = Eigen::Array<double, kRowLanes, 1>;

inline int padded(Index size) { return int((size + kRowLanes - 1) / kRowLanes * kRowLanes); }

/// The remaining matrix along a path: Sigma^(i) of Kiriliouk and Zhou, for a unit diagonal.
/// The step and its symbols are stated at the top of elimination.cpp.
///
/// Entries within `tolerance` of zero count as zero. Each is dropped at most once, so a path
/// without inflation reproduces every entry to within `tolerance` (twice that on the diagonal).
class Elimination {
 public:
  /// With `undoable`, up to 32 MB of earlier matrices are kept to make `undo` quick.
  Elimination(View<double> sigma, double tolerance, bool undoable);

  int size() const { return size_; }
  int depth() const { return int(path_.size()); }
  const std::vector<int>& path() const { return path_; }
  bool remains(int i) const { return alive_[i] != 0; }
  double tolerance() const { return tolerance_; }

  /// Row i of the remaining matrix. Its entries for eliminated variables are meaningless.
  const double* row(int i) const { return current_ + Index(i) * stride_; }

  /// Eliminates `pivot` if its D_i is at most 1, and otherwise changes nothing.
  bool try_exact(int pivot) { return !refuted(pivot) && try_step(pivot, 1); }

  /// Eliminates `pivot`, with its diagonal entry inflated by D_i if need be.
  /// False if D_i is infinite.
  bool try_inflated(int pivot);

  /// Whether the last trial, and every step before it, was far from going the other way.
  bool decisive() const { return decisive_ && clear_depth_ == depth(); }

  /// Takes back the last step. All steps so far must be exact. Returns the work of
  /// rebuilding the matrix, if it was no longer kept.
  Index undo();
  void reset();

  /// The factor's column (tau) from the last step; zero for a zero pivot.
  const double* column() const { return column_.data(); }

  /// What the last trial cost, for budgets. It depends on the outcome alone, not on which
  /// shortcuts were taken, so that a budget means the same on every thread.
  Index work(bool accepted) const { return 100 + (accepted ? Index(size_ - depth()) * size_ : 0); }

 private:
  /// Far above the rounding error of any path whose entries all stay above it.
  static constexpr double kClear = 1e-7;

  /// Whether the pair that last ruled this pivot out still does: most trials end here.
  bool refuted(int pivot) {
    const auto [j, k] = witness_[std::size_t(pivot)];
    if (alive_[j] * alive_[k] == 0) return false;
    const double* c = row(pivot);
    const double diagonal = std::max(c[pivot], tolerance_);
    const double deficit = c[j] * c[k] - row(j)[k] * diagonal;
    decisive_ = true;
    return (deficit > kClear * diagonal) & (std::min(c[j], c[k]) > tolerance_);
  }
  bool try_step(int pivot, double inflation);
  /// max(D_i, 1).
  double least_inflation(int pivot) const;
  /// Writes Sigma^(i) to the next level. False as soon as an entry is negative.
  bool subtract_column(int pivot);
  void advance(int pivot);
  double* level(int depth);

  int size_, stride_, slots_, oldest_, clear_depth_;
  bool decisive_ = false;
  double tolerance_;
  Eigen::ArrayXd levels_, alive_, column_;
  const double* current_;
  std::vector<int> path_, rows_, places_;
  std::vector<std::pair<int, int>> witness_;
};

/// The factor's column from the pivot's row of the remaining matrix, which has `count` entries.
/// `alive` is 1 for the remaining variables and 0 otherwise. Returns the pivot's own entry, and
/// leaves a zero in its place.
inline double pivot_column(const double* __restrict row, const double* __restrict alive, int count,
                           int pivot, double inflation, double tolerance, double* __restrict tau) {
  const double root = std::sqrt(std::max(row[pivot], tolerance) * inflation), inverse = 1 / root;
  for (int k = 0; k < count; ++k) tau[k] = row[k] * alive[k] > tolerance ? row[k] * inverse : 0;
  tau[pivot] = 0;
  const bool zero = row[pivot] <= tolerance && *std::max_element(tau, tau + count) == 0;
  return zero ? 0 : root;
}

}  // namespace tpdm
