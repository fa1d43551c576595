#include <memory>

#include "tpdm/elimination.hpp"
#include "tpdm/paths.hpp"

namespace tpdm {

void factors_along(View<double> sigma, const double* scale, double tolerance,
                   const std::int32_t* paths, Index count, double* factors, std::int32_t* steps,
                   const Control& control) {
  const Index d = sigma.rows;
  std::vector<std::unique_ptr<Elimination>> states(std::size_t(control.workers));
  // A grain of about 2 MB keeps two threads from faulting in the same huge page.
  const Index grain = std::max<Index>(1, std::min(262'144 / (d * d), count / control.workers));
  parallel_for(count, grain, control, [&](Index task, Worker& worker) {
    auto& state = states[std::size_t(worker.id)];
    if (!state) state = std::make_unique<Elimination>(sigma, tolerance, false);
    state->reset();
    double* factor = factors + task * d * d;
    Index step = 0;
    for (; step < d && state->try_inflated(paths[task * d + step]); ++step) {
      const double* column = state->column();
      for (Index j = 0; j < d; ++j) factor[j * d + step] = column[j] * scale[j];
      worker.tick(d * d);
    }
    steps[task] = std::int32_t(step);
    if (step < d) std::fill_n(factor, d * d, 0.0);
  });
}

}  // namespace tpdm
