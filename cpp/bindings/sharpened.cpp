#include "convert.hpp"
#include "tpdm/arrivals.hpp"

namespace tpdm::bindings {
namespace {

using Indices = Dense<std::int64_t>;

/// The logs, offsets, powers and own logits of a tpdm._calibration.sharpening.Sharpening.
using Model = std::tuple<Dense<float>, Dense<float>, Dense<double>, Dense<double>>;

Sharpened sharpened(const Model& model) {
  const auto& [logs, offsets, powers, own_logits] = model;
  return {view(logs), view(offsets), powers.data(), own_logits.data()};
}

Dense<double> chance(const Model& model, const Indices& active, const Dense<double>& rates,
                     const Dense<double>& places, const Dense<double>& weights, double needed,
                     const Indices& idle, const Dense<double>& idle_rates,
                     const Dense<double>& idle_places, const py::object& execution) {
  Dense<double> out(rates.shape(0));
  released(execution, [&](const Control& control) {
    sharpened_chance(sharpened(model), {view(active), view(rates), view(places)}, weights.data(),
                     needed, {view(idle), view(idle_rates), view(idle_places)}, out.mutable_data(),
                     control);
  });
  return out;
}

py::tuple loadings(const Model& model, const Indices& variables, double place) {
  Dense<float> shared({variables.size(), sharpened(model).logs.cols});
  double own = 0;
  for (Index j = 0; j < variables.size(); ++j) {
    own = sharpened_loadings(sharpened(model), variables.at(j), place, shared.mutable_data(j));
  }
  return py::make_tuple(shared, own);
}

template <class T, auto Simulate>
Dense<T> simulated(const Model& model, const Indices& variables, const Dense<double>& draws,
                   const Dense<double>& rates, const Dense<double>& places,
                   const py::object& execution) {
  Dense<T> out({draws.shape(0), variables.size()});
  released_task(execution, [&](Worker& worker) {
    Simulate(sharpened(model), view(variables), view(draws), {view(rates), view(places)},
             out.mutable_data(), worker);
  });
  return out;
}

}  // namespace

void bind_sharpened(py::module_& module) {
  module.def("sharpened_chance", &chance);
  module.def("sharpened_loadings", &loadings);
  module.def("simulated_rates", &simulated<double, simulated_rates>);
  module.def("simulated_exceedances", &simulated<bool, simulated_exceedances>);
}

}  // namespace tpdm::bindings
