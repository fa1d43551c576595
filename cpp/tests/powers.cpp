// Screening drops a row only because the rough power keeps to its stated error.
#include "powers.hpp"

#include "check.hpp"

using namespace tpdm;

int main() {
  Random random(4);
  for (const double alpha : {0.05, 0.5, 1.0, 3.479, 9.289, 40.0}) {
    const RoughPower power{alpha};
    const double range = std::min(1000.0, 900 / alpha);
    for (int trial = 0; trial < 300'000; ++trial) {
      const double x = std::exp2(range * (2 * uniform(random) - 1)), exact = std::pow(x, alpha);
      CHECK(exact < power.smallest() || std::abs(power(x) / exact - 1) <= power.error());
    }
    CHECK(power(0) < power.smallest());
  }
}
