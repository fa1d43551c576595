#include "tpdm/rotation.hpp"

#include <pybind11/stl.h>

#include <optional>

#include "convert.hpp"

namespace tpdm::bindings {
namespace {

Dense<double> rotate(const Dense<double>& root, const Dense<double>& eigenvalues,
                     const Dense<double>& rotation, const std::optional<Dense<double>>& profile,
                     Index steps, const py::object& execution) {
  Dense<double> factor({root.shape(0), rotation.shape(1)});
  released_task(execution, [&](Worker& worker) {
    rotate_to_nonnegative({stack(root), eigenvalues.data()}, stack(rotation),
                          profile ? profile->data() : nullptr, steps, factor.mutable_data(),
                          worker);
  });
  return factor;
}

py::tuple cluster(const Dense<double>& points, const Dense<double>& weights,
                  const Dense<std::int64_t>& seeds, const Dense<double>& profiles,
                  const py::object& execution) {
  Dense<double> centres({seeds.size(), points.shape(1)}), sums({seeds.size(), points.shape(1)});
  released_task(execution, [&](Worker& worker) {
    cluster_angles(stack(points), weights.data(), view(seeds), profiles.data(),
                   centres.mutable_data(), sums.mutable_data(), worker);
  });
  return py::make_tuple(centres, sums);
}

}  // namespace

void bind_rotation(py::module_& module) {
  module.def("rotate_to_nonnegative", &rotate);
  module.def("cluster_angles", &cluster);
}

}  // namespace tpdm::bindings
