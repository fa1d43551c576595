#include <pybind11/stl.h>

#include "convert.hpp"
#include "tpdm/ranks.hpp"
#include "tpdm/sharpening.hpp"

namespace tpdm::bindings {
namespace {

using Indices = Dense<std::int64_t>;

Dense<std::int32_t> below(const Dense<double>& sorted, const Dense<double>& values, bool strictly) {
  Dense<std::int32_t> counts(values.size());
  std::int32_t* out = counts.mutable_data();
  {
    const py::gil_scoped_release release;
    count_below(sorted.data(), sorted.size(), view(values), strictly, out);
  }
  return counts;
}

Dense<double> rates_of(const Dense<double>& sorted, const Dense<double>& values, bool midway,
                       double floor) {
  Dense<double> rates(values.size());
  double* out = rates.mutable_data();
  {
    const py::gil_scoped_release release;
    empirical_rates(sorted.data(), sorted.size(), view(values), midway, floor, out);
  }
  return rates;
}

py::tuple scores_of(const Dense<std::int32_t>& ranks, const Dense<double>& times,
                    const Dense<double>& cuts, const py::object& execution) {
  Dense<float> scores({ranks.shape(0), ranks.shape(1)});
  Dense<std::int32_t> counts({cuts.size(), ranks.shape(1)});
  Dense<double> radii(ranks.shape(1));
  released_task(execution, [&](Worker& worker) {
    rank_scores(view(ranks), times.data(), view(cuts), scores.mutable_data(), counts.mutable_data(),
                radii.mutable_data(), worker);
  });
  return py::make_tuple(scores, counts, radii);
}

py::tuple fading_of(const Dense<std::int32_t>& counts, const Dense<double>& cuts,
                    const Indices& present, const Dense<double>& times, Index order,
                    const Dense<double>& chances, std::optional<double> draw) {
  if (cuts.size() > kMostCuts) throw py::value_error("too many cuts");
  const ExceedanceCounts table{view(counts), view(cuts), view(present), times.data()};
  Fading found;
  {
    const py::gil_scoped_release release;
    found = extrapolate_fading(measure_coefficient(table, 2), measure_coefficient(table, order),
                               table.cuts, view(chances), draw);
  }
  return py::make_tuple(to_array(found.pairs), to_array(found.higher));
}

py::tuple dials_of(const Dense<float>& profiles, const Dense<double>& times,
                   const std::vector<double>& pairs, const std::vector<double>& higher, Index order,
                   const py::object& execution) {
  Dense<float> offsets({Index(pairs.size()), profiles.shape(0)});
  std::vector<double> powers, shared;
  released_task(execution, [&](Worker& worker) {
    for (const Dials& dials : set_dials({view(profiles), times.data()}, {pairs, higher}, order,
                                        offsets.mutable_data(), worker)) {
      powers.push_back(dials.power), shared.push_back(dials.shared);
    }
  });
  return py::make_tuple(offsets, to_array(powers), to_array(shared));
}

}  // namespace

void bind_calibration(py::module_& module) {
  module.def("count_below", &below);
  module.def("empirical_rates", &rates_of);
  module.def("rank_scores", &scores_of);
  module.def("fading", &fading_of);
  module.def("set_dials", &dials_of);
}

}  // namespace tpdm::bindings
