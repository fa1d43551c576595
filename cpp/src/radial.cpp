#include "tpdm/radial.hpp"

#include <Eigen/Core>
#include <cmath>
#include <cstring>
#include <limits>

#include "select.hpp"

// Only a few rows exceed the threshold, so a rough sum of powers (the key) screens all rows at
// the speed of memory, and exact norms are taken for those that may be among the largest.

namespace tpdm {
namespace {

constexpr double kLargest = std::numeric_limits<double>::max();
constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();

template <class To, class From>
To same_bits(From from) {
  To to;
  std::memcpy(&to, &from, sizeof to);
  return to;
}

struct Square {
  double operator()(double x) const { return x * x; }
  double error() const { return 1e-9; }
};

/// x^alpha from short series for log2 and exp2, clamped to 2^-1000 and 2^1000.
struct RoughPower {
  double alpha;

  double operator()(double x) const {
    // Split x into 2^exponent * (1 + u), with 1 + u between sqrt(1/2) and sqrt(2).
    const auto bits = same_bits<std::uint64_t>(x);
    const std::uint64_t biased = (bits + 0x00095f619980c433) >> 52;
    const double exponent = same_bits<double>(biased | 0x4330000000000000) - (0x1p52 + 1023);
    const double u = same_bits<double>(bits - ((biased - 1023) << 52)) - 1;
    const double log2 = exponent + u * (1.44176 + u * (-0.72490 + u * (0.51751 - u * 0.32963)));
    double y = alpha * log2;
    y = y < 1000 ? y : 1000;
    y = (y > -1000) & (x > 0) ? y : -1000;
    const double shifted = y + 0x1.8p52;  // Its low bits hold y, rounded to an integer.
    const double f = y - (shifted - 0x1.8p52);
    const double scale = same_bits<double>((same_bits<std::uint64_t>(shifted) + 1023) << 52);
    return scale * (1 + f * (0.69328 + f * (0.24221 + f * 0.05501)));
  }

  /// A bound on the relative error: the series are good to 2e-4, and alpha magnifies the first.
  double error() const { return 5e-4 * (1 + alpha); }
};

/// The keys of rows [begin, end). A negative or non-finite cell makes its row's key NaN.
template <class T, class Power>
void fill_keys(View<T> table, Power power, Index begin, Index end, double* keys) {
  const auto term = [power](double x) { return (x >= 0) & (x <= kLargest) ? power(x) : kNaN; };
  const bool by_row = std::abs(table.col_stride) <= std::abs(table.row_stride) && table.cols >= 16;
  const Index length = by_row ? table.cols : end - begin;
  const Index step = by_row ? table.col_stride : table.row_stride;
  const auto add_terms = [&](const T* cells, double* sums) {
    if (step == 1) {
      for (Index i = 0; i < length; ++i) sums[i] += term(double(cells[i]));
    } else {
      for (Index i = 0; i < length; ++i) sums[i] += term(double(cells[i * step]));
    }
  };
  if (by_row) {
    Eigen::ArrayXd terms(length);
    for (Index i = begin; i < end; ++i) {
      terms.setZero();
      add_terms(&table(i, 0), terms.data());
      keys[i] = terms.sum();
    }
  } else {
    for (Index j = 0; j < table.cols; ++j) add_terms(&table(begin, j), keys + begin);
  }
}

template <class T, class Power>
LargestRows screen(View<T> table, Power power, Index count, const Control& control) {
  const Index n = table.rows;
  const bool tall = std::abs(table.row_stride) < std::abs(table.col_stride);
  const Index block = tall ? 4096 : std::clamp<Index>(200'000 / table.cols, 1, 2048);
  std::vector<double> keys(std::size_t(n), 0.0);
  parallel_for((n + block - 1) / block, grain_for(block * table.cols), control,
               [&](Index task, Worker&) {
                 fill_keys(table, power, task * block, std::min(n, (task + 1) * block),
                           keys.data());
               });

  LargestRows result;
  result.valid = std::none_of(keys.begin(), keys.end(), [](double key) { return key != key; });
  if (!result.valid) return result;
  std::vector<double> copy = keys, scratch;
  const double last = nth_largest(copy.data(), n, std::min(count, n), scratch);
  // Keys near the ends of the floating-point range say nothing, and every row is a candidate.
  const double cut = last > 1e-280 && last < 1e280 ? last * (1 - 2 * power.error()) : 0;
  for (Index i = 0; i < n; ++i) {
    if (keys[std::size_t(i)] >= cut) result.rows.push_back(i);
  }
  return result;
}

template <class T>
double radius(View<T> table, Index row, double alpha) {
  double top = 0, sum = 0;
  for (Index j = 0; j < table.cols; ++j) top = std::max(top, double(table(row, j)));
  for (Index j = 0; j < table.cols; ++j) {
    if (table(row, j) == 0) continue;
    const double ratio = double(table(row, j)) / top;
    sum += alpha == 2 ? ratio * ratio : std::pow(ratio, alpha);
  }
  return top * (alpha == 2 ? std::sqrt(sum) : std::pow(sum, 1 / alpha));
}

}  // namespace

template <class T>
LargestRows largest_rows(View<T> table, double alpha, Index count, const Control& control) {
  LargestRows result = alpha == 2 ? screen(table, Square{}, count, control)
                                  : screen(table, RoughPower{alpha}, count, control);
  result.radii.resize(result.rows.size());
  parallel_for(Index(result.rows.size()), grain_for(5 * table.cols), control,
               [&](Index i, Worker&) {
                 result.radii[std::size_t(i)] = radius(table, result.rows[std::size_t(i)], alpha);
               });
  return result;
}

template <class T>
void unit_angles(View<T> table, double alpha, const std::int64_t* rows, const double* radii,
                 Index count, double* angles, const Control& control) {
  parallel_for(count, grain_for(5 * table.cols), control, [&](Index i, Worker&) {
    for (Index j = 0; j < table.cols; ++j) {
      const double ratio = double(table(rows[i], j)) / radii[i];
      angles[i * table.cols + j] = alpha == 2 || ratio == 0 ? ratio : std::pow(ratio, alpha / 2);
    }
  });
}

template LargestRows largest_rows(View<float>, double, Index, const Control&);
template LargestRows largest_rows(View<double>, double, Index, const Control&);
template void unit_angles(View<float>, double, const std::int64_t*, const double*, Index, double*,
                          const Control&);
template void unit_angles(View<double>, double, const std::int64_t*, const double*, Index, double*,
                          const Control&);

}  // namespace tpdm
