#pragma once

#include "tpdm/parallel.hpp"

// Each model of a stack is a nonnegative d x q matrix M. Outputs are row-major.

namespace tpdm {

/// For each model and each row w of its weights: the sum over columns l of the `rank`-th largest
/// M[j, l] * w[j] among j in `rows`, raised to `power`. Columns that are positive in any row of
/// `idle` are left out. `weights` holds one matrix for all models, or one for each.
void box_measure(Stack models, View<std::int64_t> rows, View<std::int64_t> idle, Stack weights,
                 Index rank, double power, double* out, const Control& control);

enum class Aggregate { kMinOfSums, kMaxOfSums, kProduct };

/// For each model, the L_alpha norm over columns of f(M[:, l]^exponent). Each row of `weights`
/// defines one sum; for kProduct, f is the geometric mean with the weights of the one row.
void aggregate_scale(Stack models, View<double> weights, Aggregate kind, double exponent,
                     double alpha, double* out, const Control& control);

/// out[i, j] = max over l of shocks[i, l] * loadings[l, j], for stacks of one matrix.
void max_product(Stack shocks, Stack loadings, double* out, const Control& control);

}  // namespace tpdm
