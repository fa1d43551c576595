#include "tpdm/paths.hpp"

#include "convert.hpp"

namespace tpdm::bindings {
namespace {

using Paths = Dense<std::int32_t>;

py::tuple with_report(const Paths& paths, const SearchReport& report) {
  return py::make_tuple(paths[py::slice(0, report.found, 1)], report.nodes, report.restarts,
                        report.proven);
}

py::tuple search(const Dense<double>& sigma, const Dense<std::int32_t>& blocks, double tolerance,
                 bool backtrack, std::uint64_t seed, Index first, Index count, Index budget,
                 const py::object& execution) {
  Paths paths({count, Index(sigma.shape(0))});
  return with_report(paths, released(execution, [&](const Control& control) {
                       return search_paths(view(sigma), blocks.data(), tolerance, backtrack,
                                           {seed, first, count}, budget, paths.mutable_data(),
                                           control);
                     }));
}

py::tuple list(const Dense<double>& sigma, double tolerance, Index limit, Index budget,
               const py::object& execution) {
  Paths paths({limit, Index(sigma.shape(0))});
  return with_report(paths, released(execution, [&](const Control& control) {
                       return list_paths(view(sigma), tolerance, limit, budget,
                                         paths.mutable_data(), control);
                     }));
}

py::tuple count_all(const Dense<double>& sigma, double tolerance, const py::object& execution) {
  std::vector<std::uint32_t> moves(std::size_t(1) << sigma.shape(0));
  const std::uint64_t total = released(execution, [&](const Control& control) {
    return count_paths(view(sigma), tolerance, moves.data(), control);
  });
  return py::make_tuple(total, to_array(moves));
}

Paths greedy(const Dense<double>& sigma, double tolerance, std::uint64_t seed, Index first,
             Index count, const py::object& execution) {
  Paths paths({count, Index(sigma.shape(0))});
  released(execution, [&](const Control& control) {
    greedy_paths(view(sigma), tolerance, {seed, first, count}, paths.mutable_data(), control);
  });
  return paths;
}

py::tuple along(const Dense<double>& sigma, const Dense<double>& scale, double tolerance,
                const Paths& paths, bool exact, const py::object& execution) {
  Dense<double> factors({paths.shape(0), sigma.shape(0), sigma.shape(0)});
  Dense<std::int32_t> steps(paths.shape(0));
  released(execution, [&](const Control& control) {
    factors_along(view(sigma), scale.data(), tolerance, paths.data(), paths.shape(0), exact,
                  factors.mutable_data(), steps.mutable_data(), control);
  });
  return py::make_tuple(factors, steps);
}

}  // namespace

void bind_paths(py::module_& module) {
  module.def("search_paths", &search);
  module.def("list_paths", &list);
  module.def("count_paths", &count_all);
  module.def("greedy_paths", &greedy);
  module.def("factors_along", &along);
  module.def("distinct_rows", [](const Paths& paths) {
    return to_array(distinct_rows(paths.data(), paths.shape(0), paths.shape(1)));
  });
}

}  // namespace tpdm::bindings
