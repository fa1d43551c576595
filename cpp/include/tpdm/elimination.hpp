#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <utility>
#include <vector>

#include "tpdm/types.hpp"

namespace tpdm {

/// The remaining matrix along a path: Sigma^(i) of Kiriliouk and Zhou, for a unit diagonal.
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
  /// Whether the pair that last ruled this pivot out still does: most trials end here.
  bool refuted(int pivot) const {
    const auto [j, k] = witness_[std::size_t(pivot)];
    const double* c = row(pivot);
    const double slack = (row(j)[k] + 2 * tolerance_) * std::max(c[pivot], tolerance_);
    return (c[j] * c[k] * alive_[j] * alive_[k] > slack) & (std::min(c[j], c[k]) > tolerance_);
  }
  bool try_step(int pivot, double inflation);
  double* level(int depth);

  int size_, stride_, slots_, oldest_;
  double tolerance_;
  Eigen::ArrayXd levels_, alive_, column_;
  const double* current_;
  std::vector<int> path_, rows_;
  std::vector<std::pair<int, int>> witness_;
};

}  // namespace tpdm
