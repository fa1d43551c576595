#include "tpdm/maxlinear.hpp"

#include <Eigen/Core>
#include <cmath>
#include <vector>

#include "select.hpp"

namespace tpdm {
namespace {

using RowMajor = Eigen::Array<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using Matrix = Eigen::Map<const RowMajor>;

// Levels run along the vector lanes, so that no sum or maximum crosses lanes.
constexpr int kLanes = 16;
using Lanes = Eigen::Array<double, kLanes, 1>;
using LaneTable = Eigen::Array<double, kLanes, Eigen::Dynamic>;

/// Weights as one run of columns for each group of 16 levels, padded with zeros.
LaneTable in_lanes(Stack weights, Index model) {
  const Index m = weights.cols;
  LaneTable table = LaneTable::Zero(kLanes, (weights.rows + kLanes - 1) / kLanes * m);
  for (Index level = 0; level < weights.rows; ++level) {
    for (Index j = 0; j < m; ++j) {
      table(level % kLanes, level / kLanes * m + j) = weights[model][level * m + j];
    }
  }
  return table;
}

struct Ranking {
  Index rank;
  std::vector<double> values{};

  /// The `rank`-th largest of entries[j] * weights[j], in each of the first `lanes` lanes.
  Lanes operator()(const double* entries, const double* weights, Index m, Index lanes) {
    const auto term = [&](Index j) {
      return entries[j] * Eigen::Map<const Lanes>(weights + j * kLanes);
    };
    Lanes result = term(0);
    if (rank == 1) {
      for (Index j = 1; j < m; ++j) result = result.max(term(j));
    } else if (rank == m) {
      for (Index j = 1; j < m; ++j) result = result.min(term(j));
    } else {
      values.resize(std::size_t(m));
      for (Index lane = 0; lane < lanes; ++lane) {
        for (Index j = 0; j < m; ++j) {
          values[std::size_t(j)] = entries[j] * weights[j * kLanes + lane];
        }
        result[lane] = nth_largest(values, rank);
      }
    }
    return result;
  }
};

}  // namespace

void box_measure(Stack models, View<std::int64_t> rows, View<std::int64_t> idle, Stack weights,
                 Index rank, double power, double* out, const Control& control) {
  const Index m = rows.cols, q = models.cols, levels = weights.rows;
  const LaneTable common = in_lanes(weights, 0);
  const Index grain = grain_for(m * q * (levels + kLanes) / 4);
  parallel_for(models.count, grain, control, [&](Index i, Worker& worker) {
    const Matrix model(models[i], models.rows, q);
    Eigen::ArrayXXd columns(m, q);
    Index kept = 0;
    for (Index l = 0; l < q; ++l) {
      bool counts = true;
      for (Index j = 0; j < idle.cols; ++j) counts &= model(idle(0, j), l) == 0;
      for (Index j = 0; j < m; ++j) columns(j, kept) = model(rows(0, j), l);
      kept += counts;
    }
    const LaneTable own = weights.count > 1 ? in_lanes(weights, i) : LaneTable();
    const double* table = weights.count > 1 ? own.data() : common.data();
    Ranking ranking{rank};
    for (Index first = 0; first < levels; first += kLanes) {
      const Index lanes = std::min<Index>(kLanes, levels - first);
      Lanes total = Lanes::Zero();
      for (Index l = 0; l < kept; ++l) {
        Lanes reach = ranking(&columns(0, l), table + first * m, m, lanes);
        if (power == 2) {
          total += reach.square();
        } else {
          for (Index lane = 0; lane < lanes; ++lane) total[lane] += std::pow(reach[lane], power);
        }
      }
      std::copy_n(total.data(), lanes, out + i * levels + first);
      worker.tick(m * q * kLanes);
    }
  });
}

void aggregate_scale(Stack models, View<double> weights, Aggregate kind, double exponent,
                     double alpha, double* out, const Control& control) {
  const Index d = models.rows, q = models.cols;
  parallel_for(models.count, grain_for(10 * d * q), control, [&](Index i, Worker& worker) {
    const Matrix model(models[i], d, q);
    RowMajor sums = RowMajor::Zero(weights.rows, q);
    Eigen::Array<double, 1, Eigen::Dynamic> row(q);
    for (Index j = 0; j < d; ++j) {
      row = model.row(j);
      if (kind == Aggregate::kProduct) {
        for (double& x : row) x = exponent * std::log(x);
      } else if (exponent != 1) {
        for (double& x : row) x = x > 0 ? std::pow(x, exponent) : 0;
      }
      for (Index g = 0; g < weights.rows; ++g) {
        if (weights(g, j) > 0) sums.row(g) += weights(g, j) * row;
      }
      worker.tick(10 * q);
    }
    for (Index l = 0; l < q; ++l) {
      row[l] = kind == Aggregate::kProduct     ? std::exp(sums(0, l))
               : kind == Aggregate::kMinOfSums ? sums.col(l).minCoeff()
                                               : sums.col(l).maxCoeff();
    }
    const double top = row.maxCoeff();
    double total = 0;
    for (const double x : row) total += x > 0 ? std::pow(x / top, alpha) : 0;
    out[i] = top * std::pow(total, 1 / alpha);
  });
}

void max_product(Stack shocks, Stack loadings, double* out, const Control& control) {
  const Index q = loadings.rows, d = loadings.cols;
  RowMajor padded = RowMajor::Zero(q, (d + kLanes - 1) / kLanes * kLanes);
  padded.leftCols(d) = Matrix(loadings.data, q, d);
  parallel_for(shocks.rows, grain_for(d * q / 4), control, [&](Index i, Worker&) {
    for (Index first = 0; first < d; first += kLanes) {
      Lanes largest = Lanes::Zero();
      for (Index l = 0; l < q; ++l) {
        largest = largest.max(shocks.data[i * q + l] * Eigen::Map<const Lanes>(&padded(l, first)));
      }
      std::copy_n(largest.data(), std::min<Index>(kLanes, d - first), out + i * d + first);
    }
  });
}

}  // namespace tpdm
