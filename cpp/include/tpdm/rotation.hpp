#pragma once

#include "tpdm/parallel.hpp"

// Every d x q factor of a matrix is L Q, with L a fixed d x r root and Q having orthonormal rows.
// All matrices here are row-major.
namespace tpdm {

/// L has orthogonal columns, whose squared lengths are the falling `eigenvalues`.
struct Root {
  Stack matrix;
  const double* eigenvalues;
};

/// Turns Q until L Q is nonnegative, for at most `steps` steps, and writes the last L Q.
///
/// `profile` is null, or has for each of the q columns d ascending values. Each column is then
/// first drawn toward those values, in its own order of the variables, and held near their least.
void rotate_to_nonnegative(Root root, Stack rotation, const double* profile, Index steps,
                           double* factor, Worker& worker);

/// Weighted spherical k-means of k unit vectors, the rows of `points`, from the rows `seeds`.
/// Writes the q unit `centres`, and for each group the sum of its members' rows of `profiles`.
void cluster_angles(Stack points, const double* weights, View<std::int64_t> seeds,
                    const double* profiles, double* centres, double* sums, Worker& worker);

}  // namespace tpdm
