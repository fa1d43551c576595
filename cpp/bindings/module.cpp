#include "convert.hpp"
#include "tpdm/cpu.hpp"

// An extra level of macro expands TPDM_MODULE, the name of this instruction set's module.
#define TPDM_DEFINE_MODULE(name, variable) PYBIND11_MODULE(name, variable)

TPDM_DEFINE_MODULE(TPDM_MODULE, module) {
  using namespace tpdm::bindings;
  module.def("vector_level", &tpdm::vector_level);
  bind_estimation(module);
  bind_tails(module);
  bind_calibration(module);
  bind_sharpened(module);
  bind_rotation(module);
  bind_paths(module);
  bind_maxlinear(module);
  bind_pricing(module);
}
