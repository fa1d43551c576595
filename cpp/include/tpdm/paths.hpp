#pragma once

#include <vector>

#include "tpdm/parallel.hpp"

// Every matrix here is symmetric and nonnegative, with a diagonal of ones (or zeros, for
// variables that are never extreme). `tolerance` is that of `Elimination`.

namespace tpdm {

/// Tasks [first, first + count) each draw one path, from a stream that `seed` and the task fix.
struct Draws {
  std::uint64_t seed;
  Index first, count;
};

struct SearchReport {
  Index found = 0;      ///< The tasks before the first that failed.
  Index nodes = 0;      ///< Pivots that those tasks, and the failed one, eliminated.
  Index restarts = 0;   ///< Dead ends from which they started again.
  bool proven = false;  ///< Whether the failure was an exhausted search, not a spent budget.
};

/// Random exact paths, by restarting or by backtracking, with `budget` units of work for each.
/// `labels[i]` numbers the independent block of variable i; blocks are searched separately.
SearchReport search_paths(View<double> sigma, const std::int32_t* labels, double tolerance,
                          bool backtrack, Draws draws, Index budget, std::int32_t* paths,
                          const Control& control);

/// Up to `limit` different exact paths. `proven` says that there are no others.
SearchReport list_paths(View<double> sigma, double tolerance, Index limit, Index budget,
                        std::int32_t* paths, const Control& control);

/// The number of exact paths, for at most 20 variables. `moves` has 2^d zeros on entry. For each
/// set of eliminated variables it gets the set of next pivots that lead to a whole path.
std::uint64_t count_paths(View<double> sigma, double tolerance, std::uint32_t* moves,
                          const Control& control);

/// Task 0 takes the smallest D_i at each step; the others, the smallest of a random half.
/// A path that meets only infinite D_i is completed in index order, and is unusable.
void greedy_paths(View<double> sigma, double tolerance, Draws draws, std::int32_t* paths,
                  const Control& control);

/// The d x d factor of each path, with row j multiplied by scale[j]. `steps` gets the number of
/// pivots before the first infinite D_i, which is d for a usable path. Paths that a search has
/// found `exact` skip all checks.
void factors_along(View<double> sigma, const double* scale, double tolerance,
                   const std::int32_t* paths, Index count, bool exact, double* factors,
                   std::int32_t* steps, const Control& control);

/// The positions of the rows that equal no earlier row.
std::vector<std::int64_t> distinct_rows(const std::int32_t* rows, Index count, Index width);

}  // namespace tpdm
