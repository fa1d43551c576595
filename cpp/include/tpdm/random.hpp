#pragma once

#include "tpdm/types.hpp"

namespace tpdm {

/// SplitMix64, with a stream for each task: cheap to seed, and the same on every platform.
class Random {
 public:
  Random(std::uint64_t seed, Index task) : state_(mix(seed + mix(std::uint64_t(task)))) {}

  std::uint64_t bits() { return mix(state_ += 0x9e3779b97f4a7c15); }

  /// An integer in [0, n), with a bias of at most n / 2^32.
  int below(int n) { return int(((bits() >> 32) * std::uint64_t(n)) >> 32); }

 private:
  static std::uint64_t mix(std::uint64_t z) {
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9;
    z = (z ^ (z >> 27)) * 0x94d049bb133111eb;
    return z ^ (z >> 31);
  }

  std::uint64_t state_;
};

}  // namespace tpdm
