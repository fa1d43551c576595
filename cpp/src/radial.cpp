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
template <class T, class Power>
void fill_terms(const T* __restrict cells, Index step, Index count, const Power power,
                double* __restrict terms) {
  const auto term = [power](double x) {
    const double penalty = x >= 0 ? x * 0 : kNaN;  // Infinity times zero is NaN too.
    return power(x) + penalty;
  };
  if (step == 1) {
    for (Index i = 0; i < count; ++i) terms[i] = term(double(cells[i]));
  } else {
    for (Index i = 0; i < count; ++i) terms[i] = term(double(cells[i * step]));
  }
}

/// The keys of rows [begin, end), reading the table in the order in which it is stored.
template <class T, class Power>
void fill_keys(View<T> table, Power power, Index begin, Index end, double* keys) {
  const Index d = table.cols;
  if (std::abs(table.row_stride) < std::abs(table.col_stride) || d < 4) {
    Eigen::ArrayXd terms(512);
    for (Index j = 0; j < d; ++j) {
      for (Index i = begin; i < end; i += terms.size()) {
        const Index count = std::min(terms.size(), end - i);
        fill_terms(&table(i, j), table.row_stride, count, power, terms.data());
        Eigen::ArrayXd::Map(keys + i, count) += terms.head(count);
      }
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
  const Index block = tall ? 4096 : std::clamp<Index>(200'000 / table.cols, 1, 2048);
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

template <class T>
Eigen::ArrayXd row_of(View<T> table, Index row) {
  Eigen::ArrayXd values(table.cols);
  for (Index j = 0; j < table.cols; ++j) values[j] = double(table(row, j));
  return values;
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
  parallel_for(
      Index(result.rows.size()), grain_for(5 * table.cols), control, [&](Index i, Worker&) {
        result.radii[std::size_t(i)] = radius(row_of(table, result.rows[std::size_t(i)]), alpha);
      });
  return result;
}

template <class T>
void unit_angles(View<T> table, double alpha, const std::int64_t* rows, const double* radii,
                 Index count, double* angles, const Control& control) {
  parallel_for(count, grain_for(5 * table.cols), control, [&](Index i, Worker&) {
    Eigen::ArrayXd angle = row_of(table, rows[i]) / radii[i];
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
