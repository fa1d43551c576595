#include <limits>

#include "elimination.hpp"
#include "tpdm/paths.hpp"
#include "tpdm/random.hpp"

namespace tpdm {
namespace {

constexpr double kInfinity = std::numeric_limits<double>::infinity();

class Greedy {
 public:
  Greedy(View<double> sigma, double tolerance, Worker& worker)
      : state_(sigma, tolerance, false), worker_(worker), witness_(std::size_t(sigma.rows), 0) {}

  /// Eliminates the usable pivot of smallest D_i, among a random half first if `random` is given.
  bool step(Random* random) {
    gather();
    const Index m = Index(remaining_.size());
    std::vector<int> turn(remaining_.size(), 0);
    for (int& value : turn) value = random ? random->below(2) : 0;
    for (int round = 0; round < 2;) {
      Index best = -1;
      double smallest = kInfinity;
      for (Index i = 0; i < m; ++i) {
        if (turn[std::size_t(i)] != round) continue;
        // Ties go to the first variable, whatever rounding says.
        const double bound = smallest * (1 - 1e-9), value = inflation(i, bound);
        if (value < bound) best = i, smallest = value;
      }
      if (best < 0) {
        ++round;
      } else if (state_.try_inflated(remaining_[std::size_t(best)])) {
        return true;
      } else {
        turn[std::size_t(best)] = -1;
      }
    }
    return false;
  }

  void write(std::int32_t* path) const {
    path = std::copy(state_.path().begin(), state_.path().end(), path);
    for (int i = 0; i < state_.size(); ++i) {
      if (state_.remains(i)) *path++ = i;
    }
  }

 private:
  void gather() {
    remaining_.clear();
    for (int i = 0; i < state_.size(); ++i) {
      if (state_.remains(i)) remaining_.push_back(i);
    }
    const Index m = Index(remaining_.size());
    matrix_.resize(m, m);
    for (Index j = 0; j < m; ++j) {
      const double* row = state_.row(remaining_[std::size_t(j)]);
      for (Index k = 0; k < m; ++k) {
        const double value = row[remaining_[std::size_t(k)]];
        matrix_(k, j) = value > state_.tolerance() ? value : 0;
      }
    }
    inverse_ = matrix_.max(state_.tolerance()).inverse();
  }

  /// D_i, or any value of at least `bound` once it is known to be that large.
  double inflation(Index i, double bound) {
    const Index m = matrix_.rows();
    column_ = matrix_.col(i);
    const double diagonal = std::max(column_[i], state_.tolerance());
    column_[i] = 0;
    // Start at the row that decided this variable's D_i last time.
    int& witness = witness_[std::size_t(remaining_[std::size_t(i)])];
    const Index start =
        std::lower_bound(remaining_.begin(), remaining_.end(), witness) - remaining_.begin();
    double largest = 0;
    for (Index offset = 0; offset < m && largest < bound; ++offset) {
      const Index j = (start + offset) % m;
      if (column_[j] == 0) continue;
      const double ratio = column_[j] * (column_ * inverse_.col(j)).maxCoeff() / diagonal;
      if (ratio > largest) largest = ratio, witness = remaining_[std::size_t(j)];
      worker_.tick(m);
    }
    worker_.tick(m);
    return largest;
  }

  Elimination state_;
  Worker& worker_;
  std::vector<int> remaining_, witness_;
  Eigen::ArrayXXd matrix_, inverse_;
  Eigen::ArrayXd column_;
};

}  // namespace

void greedy_paths(View<double> sigma, double tolerance, Draws draws, std::int32_t* paths,
                  const Control& control) {
  parallel_for(draws.count, 1, control, [&](Index task, Worker& worker) {
    Greedy greedy(sigma, tolerance, worker);
    Random random(draws.seed, draws.first + task);
    for (Index step = 0; step < sigma.rows; ++step) {
      if (!greedy.step(draws.first + task == 0 ? nullptr : &random)) break;
    }
    greedy.write(paths + task * sigma.rows);
  });
}

}  // namespace tpdm
