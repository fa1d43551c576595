#include "tpdm/radial.hpp"

#include <Eigen/Core>
#include <cmath>
#include <limits>

#include "powers.hpp"
#include "select.hpp"

// Only a few rows exceed the threshold, so a rough sum of powers (the key) screens all rows at
// the speed of memory, and exact norms are taken for those that may be among the largest.

namespace tpdm {
namespace {

constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();

/// A negative or non-finite cell gives NaN, which then spreads to its row's key.
template <class Power>
inline double term(Power power, double x) {
  const double penalty = x >= 0 ? x * 0 : kNaN;  // Infinity times zero is NaN too.
  return power(x) + penalty;
}

template <class T, class Power>
void fill_terms(const T* __restrict cells, Index step, Index count, const Power power,
                double* __restrict terms) {
  if (step == 1) {
    for (Index i = 0; i < count; ++i) terms[i] = term(power, double(cells[i]));
  } else {
    for (Index i = 0; i < count; ++i) terms[i] = term(power, double(cells[i * step]));
  }
}

/// The keys of rows [begin, end), reading the table in the order in which it is stored.
template <class T, class Power>
void fill_keys(View<T> table, Power power, Index begin, Index end, double* __restrict keys) {
  const Index d = table.cols;
  if (std::abs(table.row_stride) < std::abs(table.col_stride) || d < 4) {
    // Four columns at a time keep four streams in flight, and touch the keys a quarter as often.
    Index j = 0;
    for (; j + 4 <= d && table.row_stride == 1; j += 4) {
      const T *a = &table(0, j), *b = &table(0, j + 1), *c = &table(0, j + 2),
              *e = &table(0, j + 3);
      for (Index i = begin; i < end; ++i) {
        keys[i] +=
            (term(power, a[i]) + term(power, b[i])) + (term(power, c[i]) + term(power, e[i]));
      }
    }
    for (; j < d; ++j) {
      for (Index i = begin; i < end; ++i) keys[i] += term(power, table(i, j));
    }
    return;
  }
  // Short rows that follow one another are taken together, to fill the vector lanes.
  const bool flat = table.row_stride == d * table.col_stride;
  Eigen::ArrayXXd terms(d, flat ? 1 + 512 / d : 1);
  for (Index i = begin; i < end; i += terms.cols()) {
    const Index rows = std::min(terms.cols(), end - i);
    fill_terms(&table(i, 0), table.col_stride, rows * d, power, terms.data());
    for (Index r = 0; r < rows; ++r) keys[i + r] = terms.col(r).sum();
  }
}

template <class T, class Power>
LargestRows screen(View<T> table, Power power, Index count, const Control& control) {
  const Index n = table.rows;
  const bool tall = std::abs(table.row_stride) < std::abs(table.col_stride);
  const Index block = tall ? 16384 : std::clamp<Index>(200'000 / table.cols, 1, 2048);
  std::vector<double> keys(std::size_t(n), 0.0);
  parallel_for(
      (n + block - 1) / block, grain_for(block * table.cols), control, [&](Index task, Worker&) {
        fill_keys(table, power, task * block, std::min(n, (task + 1) * block), keys.data());
      });

  LargestRows result;
  result.valid = std::none_of(keys.begin(), keys.end(), [](double key) { return key != key; });
  if (!result.valid) return result;
  const double last = Selector().in_tail(keys.data(), n, std::min(count, n), keys[0]);
  // Keys near the ends of the floating-point range say nothing, and every row is a candidate.
  const double cut = last > power.smallest() && last < 1e280 ? last * (1 - 2 * power.error()) : 0;
  for (Index i = 0; i < n; ++i) {
    if (keys[std::size_t(i)] >= cut) result.rows.push_back(i);
  }
  return result;
}

/// Calls `visit(i, values)` for the table's row `rows[i]`. Rows are copied a batch at a time, in
/// the order of storage: in a column-major table, one row alone would touch a page for each cell.
template <class T, class Visit>
void for_rows(View<T> table, const std::int64_t* rows, Index count, const Control& control,
              const Visit& visit) {
  const Index d = table.cols;
  const bool tall = std::abs(table.row_stride) < std::abs(table.col_stride);
  const Index batch = tall ? std::clamp<Index>(60'000 / d, 1, 256) : 1;
  parallel_for((count + batch - 1) / batch, grain_for(5 * d * batch), control,
               [&](Index task, Worker&) {
                 const Index first = task * batch, size = std::min(batch, count - first);
                 Eigen::ArrayXXd values(d, size);
                 for (Index j = 0; j < d; ++j) {
                   for (Index i = 0; i < size; ++i)
                     values(j, i) = double(table(rows[first + i], j));
                 }
                 for (Index i = 0; i < size; ++i) visit(first + i, values.col(i));
               });
}

/// Raises values in [0, 1] to a power. Those that would underflow become exactly zero.
void raise(Eigen::ArrayXd& values, double exponent) {
  if (exponent == 1) return;
  if (exponent == 2) {
    values = values.square();
    return;
  }
  const Eigen::ArrayXd logs = exponent * values.log();
  values = logs.exp();
  values = (logs > -700).select(values, 0);
}

double radius(Eigen::ArrayXd row, double alpha) {
  const double top = row.maxCoeff();
  if (top == 0) return 0;
  row /= top;
  raise(row, alpha);
  return top * std::pow(row.sum(), 1 / alpha);
}

}  // namespace

template <class T>
LargestRows largest_rows(View<T> table, double alpha, Index count, const Control& control) {
  LargestRows result = alpha == 2 ? screen(table, Square{}, count, control)
                                  : screen(table, RoughPower{alpha}, count, control);
  result.radii.resize(result.rows.size());
  for_rows(table, result.rows.data(), Index(result.rows.size()), control,
           [&](Index i, const auto& row) { result.radii[std::size_t(i)] = radius(row, alpha); });
  return result;
}

template <class T>
void unit_angles(View<T> table, double alpha, const std::int64_t* rows, const double* radii,
                 Index count, double* angles, const Control& control) {
  for_rows(table, rows, count, control, [&](Index i, const auto& row) {
    Eigen::ArrayXd angle = row / radii[i];
    raise(angle, alpha / 2);
    std::copy(angle.begin(), angle.end(), angles + i * table.cols);
  });
}

template LargestRows largest_rows(View<float>, double, Index, const Control&);
template LargestRows largest_rows(View<double>, double, Index, const Control&);
template void unit_angles(View<float>, double, const std::int64_t*, const double*, Index, double*,
                          const Control&);
template void unit_angles(View<double>, double, const std::int64_t*, const double*, Index, double*,
                          const Control&);

}  // namespace tpdm
