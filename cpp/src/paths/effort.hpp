#pragma once

#include "tpdm/parallel.hpp"
#include "tpdm/random.hpp"

namespace tpdm {

/// What one search has drawn and spent.
struct Effort {
  Random random;
  Index budget;
  Worker& worker;
  Index nodes = 0, restarts = 0;
};

}  // namespace tpdm
