#pragma once

#include <string>
#include <unordered_set>

#include "effort.hpp"
#include "elimination.hpp"

namespace tpdm {

/// Depth-first search of the tree of exact steps, with pivots tried in random order.
class Backtracker {
 public:
  Backtracker(View<double> sigma, double tolerance) : state_(sigma, tolerance, true) {}

  const std::vector<int>& path() const { return state_.path(); }

  bool draw(Effort& effort) {
    return backtrack(effort, [] { return true; });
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
  std::string eliminated_;
  std::unordered_set<std::string> dead_;
};

}  // namespace tpdm
