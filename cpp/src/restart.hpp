#pragma once

#include <algorithm>
#include <numeric>

#include "effort.hpp"
#include "tpdm/elimination.hpp"

namespace tpdm {

/// Which sets of eliminated variables leave a nonnegative matrix, shared by all threads.
///
/// Restarts keep meeting the same sets, and the remaining matrix depends on the set alone. Only
/// verdicts that rounding cannot change are stored, so what is known never alters a path.
class Verdicts {
 public:
  enum Verdict : unsigned { kUnknown, kFeasible, kInfeasible };
  static constexpr int kMostVariables = 36;

  /// The table is as small as it can be, since its lookups are the search's main cost.
  explicit Verdicts(int variables)
      : bits_(std::max(std::min(variables, 18), variables - 14)), slots_(std::size_t(1) << bits_) {}

  /// A copy of what a lookup needs, which the compiler can keep in registers.
  struct Table {
    std::atomic<std::uint16_t>* slots;
    int bits;

    /// An entry holds the set's high bits, and with them its slot gives the low bits.
    std::atomic<std::uint16_t>& slot(std::uint64_t set) const {
      return slots[(set ^ (set >> bits) * 0x9e3779b1) & ((std::uint64_t(1) << bits) - 1)];
    }
    std::uint16_t entry(std::uint64_t set, Verdict verdict) const {
      return std::uint16_t(set >> bits << 2 | verdict);
    }
    bool says(std::uint64_t set, Verdict verdict) const {
      return slots && slot(set).load(std::memory_order_relaxed) == entry(set, verdict);
    }
    void store(std::uint64_t set, Verdict verdict) const {
      if (slots) slot(set).store(entry(set, verdict), std::memory_order_relaxed);
    }
  };
  Table table() { return {slots_.data(), bits_}; }

 private:
  int bits_;
  std::vector<std::atomic<std::uint16_t>> slots_;
};

/// The pragmatic approach of Kiriliouk and Zhou: start again at every dead end.
///
/// The first feasible pivot in a random order is uniform among the feasible ones, so most D_i
/// are never needed. The matrix is brought up to date only when a verdict is missing.
class Restarter {
 public:
  /// `verdicts` may be null.
  Restarter(View<double> sigma, double tolerance, Verdicts* verdicts)
      : state_(sigma, tolerance, false),
        verdicts_(verdicts ? verdicts->table() : Verdicts::Table{nullptr, 0}),
        remaining_(std::size_t(sigma.rows)),
        places_(std::size_t(sigma.rows)) {}

  const std::vector<int>& path() const { return path_; }

  bool draw(Effort& effort) {
    for (; effort.budget > 0; ++effort.restarts) {
      path_.clear();
      eliminated_ = 0;
      stale_ = true;
      std::iota(remaining_.begin(), remaining_.end(), 0);
      while (step(effort)) {
        ++effort.nodes;
        if (path_.size() == remaining_.size()) return true;
      }
    }
    return false;
  }

 private:
  static std::uint64_t bit(int pivot) { return std::uint64_t(1) << (pivot & 63); }
  std::uint64_t with(int pivot) const { return eliminated_ | bit(pivot); }

  bool step(Effort& effort) {
    const int left = int(remaining_.size() - path_.size());
    const Index work = Index(left) * (state_.size() + 50);
    effort.budget -= work;
    effort.worker.tick(work);

    // Each variable gets a ticket that does not depend on what is known, and the highest goes
    // first. A ticket's low bits hold the variable's place.
    std::uint64_t* places = places_.data();
    int* remaining = remaining_.data();
    int open = 0;
    const Verdicts::Table verdicts = verdicts_;
    const std::uint64_t eliminated = eliminated_;
    for (int i = 0; i < left; ++i) {
      places[open] = std::uint64_t(i);
      open += !verdicts.says(eliminated | bit(remaining[i]), Verdicts::kInfeasible);
    }
    const Random random(effort.random.bits());
    for (; open > 0; --open) {
      std::uint64_t best = 0;
      for (int i = 0; i < open; ++i)
        best = std::max(best, random.ahead(places[i]) << 24 | places[i]);
      const int i = int(best & 0xffffff), pivot = remaining[i];
      if (!feasible(pivot)) {
        *std::find(places, places + open, std::uint64_t(i)) = places[open - 1];
        continue;
      }
      path_.push_back(pivot);
      eliminated_ = with(pivot);
      remaining[i] = remaining[left - 1];
      return true;
    }
    return false;
  }

  bool feasible(int pivot) {
    if (verdicts_.says(with(pivot), Verdicts::kFeasible)) return true;
    if (stale_) state_.reset();
    stale_ = false;
    while (state_.depth() < int(path_.size())) {
      if (!state_.try_exact(path_[std::size_t(state_.depth())])) return false;
    }
    const bool accepted = state_.try_exact(pivot);
    const auto verdict = accepted ? Verdicts::kFeasible : Verdicts::kInfeasible;
    if (state_.decisive()) verdicts_.store(with(pivot), verdict);
    return accepted;
  }

  Elimination state_;
  Verdicts::Table verdicts_;
  std::vector<int> path_, remaining_;
  std::vector<std::uint64_t> places_;
  std::uint64_t eliminated_ = 0;
  bool stale_ = true;
};

}  // namespace tpdm
