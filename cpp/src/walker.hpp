#pragma once

#include <numeric>
#include <string>
#include <unordered_set>

#include "tpdm/elimination.hpp"
#include "tpdm/paths.hpp"
#include "tpdm/random.hpp"

namespace tpdm {

/// What one task has drawn and spent.
struct Effort {
  Random random;
  Index budget;
  Worker& worker;
  Index nodes = 0, restarts = 0;
};

/// The two ways to walk the tree of exact steps, with pivots tried in random order.
class Walker {
 public:
  Walker(View<double> sigma, double tolerance, bool undoable)
      : state_(sigma, tolerance, undoable), order_(std::size_t(sigma.rows)) {}

  const std::vector<int>& path() const { return state_.path(); }

  /// Starts again at every dead end. The first feasible pivot in a random order is uniform among
  /// the feasible ones, so this has the law of Kiriliouk and Zhou's pragmatic approach.
  bool restart(Effort& effort) {
    for (; effort.budget > 0; ++effort.restarts) {
      state_.reset();
      std::iota(order_.begin(), order_.end(), 0);
      int* order = order_.data();
      int left = state_.size();
      for (int untried = left; untried > 0 && effort.budget > 0;) {
        std::swap(order[effort.random.below(untried)], order[untried - 1]);
        if (!attempt(order[--untried], effort)) continue;
        order[untried] = order[--left];
        untried = left;
      }
      if (left == 0) return true;
    }
    return false;
  }

  /// Calls `visit()` at each whole path until it returns true. Returns false if the tree or the
  /// budget ended first.
  template <class Visit>
  bool backtrack(Effort& effort, const Visit& visit) {
    state_.reset();
    dead_.clear();
    eliminated_.assign(std::size_t(state_.size() + 7) / 8, 0);
    return descend(effort, visit) == Outcome::kStopped;
  }

 private:
  enum class Outcome { kDead, kFruitful, kStopped };

  bool attempt(int pivot, Effort& effort) {
    const bool accepted = state_.try_exact(pivot);
    const Index work = state_.work(accepted);
    effort.nodes += accepted;
    effort.budget -= work;
    effort.worker.tick(work + state_.size());
    return accepted;
  }

  void flip(int i) { eliminated_[std::size_t(i / 8)] ^= char(1 << (i % 8)); }

  // The remaining matrix depends on the set of eliminated variables, not on their order, so a
  // set that leads nowhere is never entered twice.
  template <class Visit>
  Outcome descend(Effort& effort, const Visit& visit) {
    if (state_.depth() == state_.size()) return visit() ? Outcome::kStopped : Outcome::kFruitful;
    std::vector<int> untried;
    untried.reserve(std::size_t(state_.size() - state_.depth()));
    for (int i = 0; i < state_.size(); ++i) {
      if (state_.remains(i)) untried.push_back(i);
    }
    Outcome outcome = Outcome::kDead;
    while (!untried.empty() && effort.budget > 0) {
      std::swap(untried[std::size_t(effort.random.below(int(untried.size())))], untried.back());
      const int pivot = untried.back();
      untried.pop_back();
      flip(pivot);
      effort.budget -= 100;
      if (dead_.count(eliminated_) == 0 && attempt(pivot, effort)) {
        const Outcome below = descend(effort, visit);
        if (below == Outcome::kStopped) return below;
        if (below == Outcome::kFruitful) outcome = below;
        if (effort.budget <= 0) return outcome;
        const Index replayed = state_.undo();
        effort.budget -= replayed;
        effort.worker.tick(replayed);
      }
      flip(pivot);
    }
    // Past 64 MB the search forgets, which costs time but loses no path.
    if (outcome == Outcome::kDead && dead_.size() * (eliminated_.size() + 80) < 64'000'000) {
      dead_.insert(eliminated_);
    }
    return outcome;
  }

  Elimination state_;
  std::vector<int> order_;
  std::string eliminated_;
  std::unordered_set<std::string> dead_;
};

}  // namespace tpdm
