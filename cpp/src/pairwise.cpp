#include "tpdm/pairwise.hpp"

#include <Eigen/Core>
#include <bitset>
#include <cmath>
#include <numeric>
#include <utility>

#include "select.hpp"

// A pair's squared threshold is at least each column's own, and a row that reaches it has half
// of it in one of the two columns. So a pair needs only the few large rows of either column.

namespace tpdm {
namespace {

/// Radii this close to the threshold are ties, whatever rounding did to them.
constexpr double kTie = 1 + 2e-13;

/// The rank, from the top, of the largest value that does not exceed the interpolated quantile.
Index threshold_rank(Index n, double quantile) {
  return std::max<Index>(1, n - Index(std::floor(quantile * double(n - 1) * (1 + 1e-15))));
}

struct Column {
  Eigen::ArrayXd values;
  std::vector<std::uint64_t> present;  // One bit for each row; empty without gaps.
  Index observed = 0;
  double floor = 0;  // The square of the column's own threshold.
  std::vector<int> large_rows;
  std::vector<double> large_values;
};

struct Scratch {
  std::vector<double> squares, products, selection, spare;
  std::vector<int> rows, order;

  void reserve(Index n) {
    for (auto* buffer : {&squares, &products, &selection}) buffer->resize(std::size_t(n + 1));
    rows.resize(std::size_t(n + 1));
  }
};

void prepare(Column& column, double quantile, Scratch& scratch) {
  const Index n = column.values.size();
  const double* x = column.values.data();
  double* squares = scratch.selection.data();
  Index observed = 0;
  for (Index t = 0; t < n; ++t) {
    squares[observed] = x[t] * x[t];
    observed += x[t] == x[t];
  }
  column.observed = observed;
  if (observed < n) {
    column.present.resize(std::size_t(n + 63) / 64);
    for (Index t = 0; t < n; ++t) {
      column.present[std::size_t(t / 64)] |= std::uint64_t(x[t] == x[t]) << (t % 64);
    }
  }
  if (observed == 0) return;
  column.floor = nth_largest(squares, observed, threshold_rank(observed, quantile), scratch.spare);
  for (Index t = 0; t < n; ++t) {
    if (!(x[t] * x[t] >= 0.49 * column.floor)) continue;
    column.large_rows.push_back(int(t));
    column.large_values.push_back(x[t]);
  }
}

Index common_rows(const Column& a, const Column& b) {
  if (a.present.empty() || b.present.empty()) return std::min(a.observed, b.observed);
  std::size_t count = 0;
  for (std::size_t w = 0; w < a.present.size(); ++w) {
    count += std::bitset<64>(a.present[w] & b.present[w]).count();
  }
  return Index(count);
}

/// Collects the rows whose squared radius reaches the larger floor, or all common rows.
Index collect(const Column& a, const Column& b, bool all, Scratch& scratch) {
  const double floor = all ? 0 : std::max(a.floor, b.floor);
  double *squares = scratch.squares.data(), *products = scratch.products.data();
  int* rows = scratch.rows.data();
  Index count = 0;
  const auto offer = [&](int row, double x, double y, bool wanted) {
    const double square = x * x + y * y;
    squares[count] = square;
    products[count] = x * y;
    rows[count] = row;
    count += wanted & (square >= floor);
  };
  const double *x = a.values.data(), *y = b.values.data();
  if (all) {
    for (int t = 0; t < a.values.size(); ++t) offer(t, x[t], y[t], true);
    return count;
  }
  // Each row is taken from the column in which it is larger.
  for (std::size_t i = 0; i < a.large_rows.size(); ++i) {
    const int t = a.large_rows[i];
    offer(t, a.large_values[i], y[t], a.large_values[i] >= y[t]);
  }
  for (std::size_t i = 0; i < b.large_rows.size(); ++i) {
    const int t = b.large_rows[i];
    offer(t, x[t], b.large_values[i], b.large_values[i] > x[t]);
  }
  return count;
}

/// Zeroes the radius of every exceedance but the peak of its run.
void decluster(Index count, double threshold, Index run_length, Scratch& scratch) {
  double* squares = scratch.squares.data();
  const int* rows = scratch.rows.data();
  scratch.order.clear();
  for (int i = 0; i < count; ++i) {
    if (squares[i] > threshold) scratch.order.push_back(i);
  }
  std::sort(scratch.order.begin(), scratch.order.end(),
            [rows](int i, int j) { return rows[i] < rows[j]; });
  int peak = -1, previous = -1;
  for (const int i : scratch.order) {
    if (peak < 0 || rows[i] - rows[previous] > run_length) {
      peak = i;
    } else if (squares[i] > squares[peak] * kTie) {
      squares[std::exchange(peak, i)] = 0;
    } else {
      squares[i] = 0;
    }
    previous = i;
  }
}

struct Entry {
  double sigma = 0;
  Index exceedances = 0, observations = 0;
};

Entry pair_entry(const Column& a, const Column& b, double quantile, Index run_length,
                 Scratch& scratch) {
  Entry entry;
  entry.observations = common_rows(a, b);
  if (entry.observations == 0) return entry;
  const Index rank = threshold_rank(entry.observations, quantile);
  Index count = collect(a, b, false, scratch);
  if (count < rank) count = collect(a, b, true, scratch);  // Gaps hid some of the large rows.
  std::copy_n(scratch.squares.data(), count, scratch.selection.data());
  const double threshold =
      kTie * nth_largest(scratch.selection.data(), count, rank, scratch.spare);
  if (run_length > 0) decluster(count, threshold, run_length, scratch);

  const double* squares = scratch.squares.data();
  double* terms = scratch.products.data();
  for (Index i = 0; i < count; ++i) {
    terms[i] = squares[i] > threshold ? terms[i] / squares[i] : 0;
    entry.exceedances += squares[i] > threshold;
  }
  const double sum = std::accumulate(terms, terms + count, 0.0);
  if (entry.exceedances > 0) entry.sigma = 2 * sum / double(entry.exceedances);
  return entry;
}

}  // namespace

void pairwise_tpdm(View<double> left, const View<double>* right, double quantile, Index run_length,
                   PairwiseOutput output, const Control& control) {
  const Index n = left.rows, width = right ? right->cols : left.cols;
  const Index offset = right ? left.cols : 0;
  std::vector<Column> columns(std::size_t(offset + width));
  std::vector<Scratch> scratches(std::size_t(control.workers));

  // Eight columns at a time use whole cache lines of a row-major table.
  const Index total = Index(columns.size());
  const Control silent{control.workers, [&](Index) { control.poll(0); }};
  parallel_for((total + 7) / 8, 1, silent, [&](Index group, Worker& worker) {
    Scratch& scratch = scratches[std::size_t(worker.id)];
    scratch.reserve(n);
    const Index end = std::min(total, 8 * group + 8);
    for (Index j = 8 * group; j < end; ++j) columns[std::size_t(j)].values.resize(n);
    for (Index begin = 0; begin < n; begin += 256) {
      for (Index j = 8 * group; j < end; ++j) {
        const View<double> table = j < left.cols ? left : *right;
        const Index source = j < left.cols ? j : j - left.cols;
        double* values = columns[std::size_t(j)].values.data();
        for (Index t = begin; t < std::min(n, begin + 256); ++t) values[t] = table(t, source);
      }
    }
    for (Index j = 8 * group; j < end; ++j) {
      prepare(columns[std::size_t(j)], quantile, scratch);
      worker.tick(n);
    }
  });

  parallel_for(left.cols, 1, control, [&](Index i, Worker& worker) {
    Scratch& scratch = scratches[std::size_t(worker.id)];
    scratch.reserve(n);
    for (Index j = right ? 0 : i; j < width; ++j) {
      const Entry entry = pair_entry(columns[std::size_t(i)], columns[std::size_t(offset + j)],
                                     quantile, run_length, scratch);
      for (const Index cell : {i * width + j, right ? i * width + j : j * width + i}) {
        output.sigma[cell] = entry.sigma;
        output.exceedances[cell] = entry.exceedances;
        output.observations[cell] = entry.observations;
      }
      worker.tick(n);
    }
  });
}

}  // namespace tpdm
