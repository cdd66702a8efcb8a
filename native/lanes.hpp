// Several numbers that one instruction works on. The compiler maps them to whatever the CPU has.
#pragma once

#include <cmath>

// Marks a hot function, to be compiled for newer CPUs as well. The loader picks the one to run.
#if defined(__x86_64__) && defined(__GLIBC__) && __GNUC__ >= 12
#define ZMP_HOT __attribute__((target_clones("arch=x86-64-v3", "default"), flatten))
#else
#define ZMP_HOT
#endif

namespace zmp {

constexpr int kLanes = 8;
using Floats = float __attribute__((vector_size(4 * kLanes)));
using Truths = int __attribute__((vector_size(4 * kLanes)));
using Four = double __attribute__((vector_size(32), aligned(8)));

inline Floats larger(Floats a, Floats b) { return a > b ? a : b; }

inline bool any(Truths truths) {
  using Pairs = long long __attribute__((vector_size(4 * kLanes)));
  const Pairs pairs = reinterpret_cast<Pairs>(truths);
  return pairs[0] | pairs[1] | pairs[2] | pairs[3];
}

inline double sum(Four values) { return (values[0] + values[2]) + (values[1] + values[3]); }

}  // namespace zmp
