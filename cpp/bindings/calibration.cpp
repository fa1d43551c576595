#include "convert.hpp"
#include "tpdm/ranks.hpp"
#include "tpdm/sharpened.hpp"

namespace tpdm::bindings {
namespace {

using Indices = Dense<std::int64_t>;

py::tuple ranks(const Dense<double>& sorted, const Dense<std::int32_t>& order, const Indices& sizes,
                const Dense<double>& times, const Dense<double>& cuts,
                const py::object& execution) {
  Dense<float> scores({sorted.shape(0), sorted.shape(1)});
  Dense<std::int32_t> counts({cuts.size(), sorted.shape(1)});
  Dense<double> radii(sorted.shape(1));
  released_task(execution, [&](Worker& worker) {
    rank_scores({stack(sorted), order.data(), sizes.data()}, times.data(), view(cuts),
                scores.mutable_data(), counts.mutable_data(), radii.mutable_data(), worker);
  });
  return py::make_tuple(scores, counts, radii);
}

Dense<double> chance(const Dense<float>& logs, const Dense<float>& offsets,
                     const Dense<double>& powers, const Dense<double>& own_logits,
                     const Indices& active, const Dense<double>& rates, const Dense<double>& places,
                     const Dense<double>& weights, double needed, const Indices& idle,
                     const Dense<double>& idle_rates, const Dense<double>& idle_places,
                     const py::object& execution) {
  Dense<double> out(rates.shape(0));
  released(execution, [&](const Control& control) {
    sharpened_chance({view(logs), view(offsets), powers.data(), own_logits.data()},
                     {view(active), view(rates), view(places)}, weights.data(), needed,
                     {view(idle), view(idle_rates), view(idle_places)}, out.mutable_data(),
                     control);
  });
  return out;
}

py::tuple loadings(const Dense<float>& logs, const Dense<float>& offsets,
                   const Dense<double>& powers, const Dense<double>& own_logits,
                   const Indices& variables, double place) {
  const Sharpened model{view(logs), view(offsets), powers.data(), own_logits.data()};
  Dense<float> shared({variables.size(), logs.shape(1)});
  double own = 0;
  for (Index j = 0; j < variables.size(); ++j) {
    own = sharpened_loadings(model, variables.at(j), place, shared.mutable_data(j));
  }
  return py::make_tuple(shared, own);
}

}  // namespace

void bind_calibration(py::module_& module) {
  module.def("rank_scores", &ranks);
  module.def("sharpened_chance", &chance);
  module.def("sharpened_loadings", &loadings);
}

}  // namespace tpdm::bindings
