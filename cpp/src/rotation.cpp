#include "tpdm/rotation.hpp"

#include <Eigen/Cholesky>
#include <Eigen/Core>
#include <algorithm>
#include <limits>
#include <vector>

namespace tpdm {
namespace {

template <class T>
using Matrix = Eigen::Matrix<T, Eigen::Dynamic, Eigen::Dynamic>;
template <class T>
using Array = Eigen::Array<T, Eigen::Dynamic, 1>;

/// A row-major matrix, read as its column-major transpose.
Eigen::Map<const Matrix<double>> transposed(Stack matrix) {
  return {matrix.data, matrix.cols, matrix.rows};
}

constexpr double kInfinity = std::numeric_limits<double>::infinity();
/// Negative entries this small are rounding error around a zero.
constexpr double kNoise = 1e-14;
/// Keeps directions that the matrix hardly spans from turning wildly.
constexpr double kDamping = 1e-3;
/// Steps toward the profile, and steps after which its least values are no longer waited for.
constexpr int kProfileSteps = 7, kFloorSteps = 30;
/// Up to here the floors are far above the rounding of single precision, which is twice as fast.
constexpr int kSingleSteps = 40;
constexpr int kClusterRounds = 15;

/// Holds the transposes of Q and L Q, so that the rows to orthonormalise are contiguous.
template <class T>
class Rotation {
 public:
  Rotation(Root root, const Matrix<T>& start)
      : root_(transposed(root.matrix).transpose().template cast<T>()),
        values_(Array<double>::Map(root.eigenvalues, root.matrix.cols).template cast<T>()),
        turn_(start) {
    factor.noalias() = turn_ * root_.transpose();
  }

  const Matrix<T>& rotation() const { return turn_; }

  /// Moves L Q by about `change`: the Procrustes step to first order. It converges in as few steps
  /// as the exact one, but needs no SVD and does not square the condition number.
  void step(const Matrix<T>& change, Worker& worker) {
    const Index r = values_.size(), work = change.size() * r;
    const Array<T> damped = values_ + T(kDamping);
    pull_.noalias() = change * root_;
    worker.tick(work);
    inner_.noalias() = turn_.transpose() * pull_;
    worker.tick(work);
    // Orthonormalising in order supplies the other half of this skew matrix.
    skew_ = inner_ - inner_.transpose();
    for (Index i = 0; i < r; ++i) {
      skew_.col(i).head(i + 1).setZero();
      skew_.col(i).tail(r - i - 1).array() /= damped[i] + values_.tail(r - i - 1);
    }
    if (turn_.rows() > r) skew_.array() -= inner_.array().rowwise() / damped.transpose();
    next_ = turn_;
    next_.noalias() += turn_ * skew_;
    if (turn_.rows() > r) next_.array() += pull_.array().rowwise() / damped.transpose();
    turn_.swap(next_);
    worker.tick(work);
    orthonormalise(worker);
  }

  /// Gram-Schmidt through a Cholesky factor, so that the leading directions move least.
  void orthonormalise(Worker& worker) {
    inner_.noalias() = turn_.transpose() * turn_;
    worker.tick(turn_.size() * turn_.cols());
    for (T ridge = 100 * std::numeric_limits<T>::epsilon();
         cholesky_.compute(inner_).info() != Eigen::Success && ridge < 1; ridge *= 100) {
      inner_.diagonal().array() += ridge * inner_.trace();
    }
    cholesky_.matrixU().template solveInPlace<Eigen::OnTheRight>(turn_);
    worker.tick(turn_.size() * turn_.cols());
    factor.noalias() = turn_ * root_.transpose();
  }

  /// q x d.
  Matrix<T> factor;

 private:
  Matrix<T> root_;
  Array<T> values_;
  Matrix<T> turn_, next_, pull_, inner_, skew_;
  Eigen::LLT<Matrix<T>> cholesky_;
};

/// Alternates between lifting entries to a floor and returning to L Q, with Nesterov momentum.
struct Lifting {
  Array<double> floors, wanted;
  Index step = 0;
  double last = kInfinity, record = kInfinity;
  int age = 0, stalled = 0;

  /// True as soon as the factor is nonnegative, and each column near what is `wanted` of it.
  template <class T>
  bool run(Rotation<T>& state, Index until, Worker& worker) {
    Matrix<T> previous = state.factor, change;
    for (; step < until; ++step) {
      const Array<double> lowest = state.factor.rowwise().minCoeff().template cast<double>();
      if (lowest.minCoeff() >= -kNoise && (step >= kFloorSteps || (lowest >= wanted).all()))
        return true;
      const double violation = double(
          (state.factor.array().colwise() - floors.cast<T>().eval()).min(T(0)).matrix().norm());
      age = violation <= last ? age + 1 : 0;
      last = violation;
      if (violation < 0.9 * record) {
        record = violation, stalled = 0;
      } else if (++stalled == 10) {  // The floor is out of reach.
        floors /= 2, last = record = kInfinity;
      }
      change = T(std::max(age - 1, 0)) / T(age + 2) * (state.factor - previous);
      previous = state.factor;
      // The overshoot saves a third of the steps.
      change.array() -=
          T(1.5) * ((previous + change).array().colwise() - floors.cast<T>().eval()).min(T(0));
      state.step(change, worker);
    }
    return false;
  }
};

void draw_to_profile(Rotation<float>& state, const double* profile, Worker& worker) {
  const Index q = state.factor.rows(), d = state.factor.cols();
  Matrix<float> change(q, d);
  Array<float> column(d);
  for (int round = 0; round < kProfileSteps; ++round) {
    for (Index l = 0; l < q; ++l) {
      // Counting smaller entries vectorises, and costs less than the products of a step.
      column = state.factor.row(l);
      for (Index j = 0; j < d; ++j) {
        const float entry = column[j];
        int rank = 0;
        for (Index i = 0; i < d; ++i) rank += column[i] < entry;
        change(l, j) = float(profile[l * d + rank]) - entry;
      }
      worker.tick(d * d / 8);
    }
    state.step(change, worker);
  }
}

}  // namespace

void rotate_to_nonnegative(Root root, Stack rotation, const double* profile, Index steps,
                           double* factor, Worker& worker) {
  const Index d = root.matrix.rows, q = rotation.cols;
  const double typical = 1 / std::sqrt(double(q));
  Lifting lifting{Array<double>::Constant(q, 0.1 * typical),
                  Array<double>::Constant(q, -kInfinity)};
  Matrix<double> start = transposed(rotation);
  if (profile) {
    const Array<double> least = transposed({profile, 1, q, d}).row(0);
    lifting.floors = least.max(0.02 * typical);
    lifting.wanted = 0.8 * least;
  }
  // A start that is nonnegative already may have zeros, which single precision would lose.
  if (profile || Rotation<double>(root, start).factor.minCoeff() < -kNoise) {
    Rotation<float> rough(root, start.cast<float>());
    if (profile) draw_to_profile(rough, profile, worker);
    lifting.run(rough, std::min<Index>(steps, kSingleSteps), worker);
    start = rough.rotation().cast<double>();
  }
  Rotation<double> state(root, start);
  // A second pass removes the rounding of the last step.
  for (int pass = 0; pass < 4; ++pass) {
    state.orthonormalise(worker);
    if (state.factor.minCoeff() >= -kNoise || !lifting.run(state, steps, worker)) break;
  }
  Matrix<double>::Map(factor, q, d) = state.factor;
}

void cluster_angles(Stack points, const double* weights, View<std::int64_t> seeds,
                    const double* profiles, double* centres, double* sums, Worker& worker) {
  const Index k = points.rows, d = points.cols, q = seeds.cols;
  const Matrix<float> angles = transposed(points).cast<float>();
  Matrix<float> middle(d, q), totals(d, q), closeness;
  for (Index l = 0; l < q; ++l) middle.col(l) = angles.col(seeds(0, l));
  std::vector<Index> groups(std::size_t(k), -1);
  for (int round = 0, moved = 1; round < kClusterRounds && moved; ++round) {
    closeness.noalias() = middle.transpose() * angles;
    worker.tick(k * d * q);
    totals.setZero();
    moved = 0;
    for (Index i = 0; i < k; ++i) {
      const float* row = &closeness(0, i);
      const Index nearest = std::find(row, row + q - 1, closeness.col(i).maxCoeff()) - row;
      moved += groups[std::size_t(i)] != nearest;
      groups[std::size_t(i)] = nearest;
      totals.col(nearest) += float(weights[i]) * angles.col(i);
    }
    for (Index l = 0; l < q; ++l) {
      if (const float length = totals.col(l).norm(); length > 0)
        middle.col(l) = totals.col(l) / length;
    }
  }
  Matrix<double>::Map(centres, d, q) = middle.cast<double>();
  auto summed = Matrix<double>::Map(sums, d, q).setZero();
  for (Index i = 0; i < k; ++i)
    summed.col(groups[std::size_t(i)]) += transposed({profiles, 1, k, d}).col(i);
}

}  // namespace tpdm
