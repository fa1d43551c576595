#include "tpdm/tails.hpp"

#include "convert.hpp"

namespace tpdm::bindings {
namespace {

py::tuple fit_all(const Dense<double>& excesses, const Dense<std::int64_t>& offsets,
                  const py::object& execution) {
  Dense<double> shapes(offsets.size() - 1), scales(offsets.size() - 1);
  released(execution, [&](const Control& control) {
    parallel_for(shapes.size(), 4, control, [&](Index j, Worker& worker) {
      const std::int64_t* range = offsets.data() + j;
      const Pareto law = fit_pareto(excesses.data() + range[0], range[1] - range[0], worker);
      shapes.mutable_data()[j] = law.shape;
      scales.mutable_data()[j] = law.scale;
    });
  });
  return py::make_tuple(shapes, scales);
}

Index stable(const Dense<double>& estimates, Index begin, Index end, Index window, double band,
             const py::object& execution) {
  Index position = -1;
  released(execution, [&](const Control& control) {
    parallel_for(1, 1, control, [&](Index, Worker& worker) {
      position = first_stable(estimates.data(), begin, end, window, band, worker);
    });
  });
  return position;
}

}  // namespace

void bind_tails(py::module_& module) {
  module.def("fit_pareto", &fit_all);
  module.def("first_stable", &stable);
}

}  // namespace tpdm::bindings
