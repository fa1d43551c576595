// The coefficients against closed forms, and their extrapolation against known curves.
#include "tpdm/fading.hpp"

#include <cmath>

#include "check.hpp"

using namespace tpdm;

const std::vector<double> kCuts{0.25, 0.1, 0.05, 0.02, 0.01, 0.003, 0.001};

template <class T>
View<T> row(const std::vector<T>& values) {
  return {values.data(), 1, Index(values.size()), 0, 1};
}

/// Each of 10 variables has a shock of its own, and `share` of its rate from one common shock. So
/// the coefficient of every order is that share. Row c stands for all rows with c exceedances.
void one_common_shock(double share, Index order) {
  const int d = 10;
  const double rate = 0.05, own = -std::expm1(-(1 - share) * rate);
  std::vector<std::int32_t> counts;
  std::vector<double> times;
  double ways = 1;
  for (int c = 0; c <= d; ++c, ways *= double(d - c + 1) / c) {
    counts.push_back(c);
    times.push_back(1e6 * std::exp(-share * rate) * ways * std::pow(own, c) *
                    std::pow(1 - own, d - c));
  }
  times.back() -= 1e6 * std::expm1(-share * rate);
  const std::vector<double> cut{-std::expm1(-rate)};
  const std::vector<std::int64_t> present{d};
  const Measured found =
      measure_coefficient({row(counts), row(cut), row(present), times.data()}, order);
  CHECK(std::abs(found.values[0] - share) < 1e-9);
}

/// Nearly exact measurements of 0.5 (p / 0.05)^power must be carried on to p = 1e-6.
void power_law(double power) {
  const auto curve = [&](double chance) { return 0.5 * std::pow(chance / 0.05, power); };
  Measured pairs{2, {}, 1e-9};
  for (double cut : kCuts) pairs.values.push_back(curve(cut));
  const Fading found = extrapolate_fading(pairs, pairs, row(kCuts), row<double>({1e-6}), {});
  CHECK(std::abs(std::log(found.pairs[0] / curve(1e-6))) < 0.01);
}

int main() {
  for (double share : {0.0, 0.3, 1.0}) {
    for (Index order : {2, 3, 8}) one_common_shock(share, order);
  }
  for (double power : {0.0, 0.1, 0.3}) power_law(power);
}
