#pragma once

#include "tpdm/parallel.hpp"

namespace tpdm {

struct Pareto {
  double shape, scale;
};

/// The generalised Pareto law of highest likelihood among the local maxima with shape above -1,
/// for positive excesses in ascending order. The shape is -1 when there is no such maximum.
Pareto fit_pareto(const double* excesses, Index count, Worker& worker);

/// The first i in [begin, end) for which more than 90% of the `window` estimates after it lie
/// within `band` of estimates[i], or -1. The array holds at least end + window values.
Index first_stable(const double* estimates, Index begin, Index end, Index window, double band,
                   Worker& worker);

}  // namespace tpdm
