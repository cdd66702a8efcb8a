// Several numbers that one instruction works on. The compiler maps them to whatever the CPU has.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstring>
#include <vector>

#include "geometry.hpp"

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

inline Floats root(Floats values) {
  for (int lane = 0; lane < kLanes; ++lane) values[lane] = std::sqrt(values[lane]);
  return values;
}

inline Floats load(const float* first) {
  Floats values;
  std::memcpy(&values, first, sizeof values);
  return values;
}

inline void store(float* first, Floats values) { std::memcpy(first, &values, sizeof values); }

inline bool any(Truths truths) {
  using Pairs = long long __attribute__((vector_size(4 * kLanes)));
  const Pairs pairs = reinterpret_cast<Pairs>(truths);
  return pairs[0] | pairs[1] | pairs[2] | pairs[3];
}

inline double sum(Four values) { return (values[0] + values[2]) + (values[1] + values[3]); }

template <std::size_t Width>
struct Columns {
  Four column[Width];
};

// Rows of `Width` numbers, regrouped so that each column of four rows is one `Four`. The last row
// is repeated to fill the last group.
template <std::size_t Width>
Columns<Width> four_rows(const double* rows, std::size_t first, std::size_t count) {
  Columns<Width> columns;
  const auto row = [&](std::size_t k) { return rows + Width * std::min(first + k, count - 1); };
  for (std::size_t k = 0; k < Width; ++k)
    columns.column[k] = Four{row(0)[k], row(1)[k], row(2)[k], row(3)[k]};
  return columns;
}

template <std::size_t Width>
std::vector<Columns<Width>> in_fours(const double* rows, std::size_t count) {
  std::vector<Columns<Width>> groups;
  for (std::size_t first = 0; first < count; first += 4)
    groups.push_back(four_rows<Width>(rows, first, count));
  return groups;
}

// One vector in each lane.
struct Vectors {
  Floats x, y, z;
};

inline Vectors spread(Vec3 a) {
  return {float(a.x) + Floats{}, float(a.y) + Floats{}, float(a.z) + Floats{}};
}
inline Vectors operator+(Vectors a, Vectors b) { return {a.x + b.x, a.y + b.y, a.z + b.z}; }
inline Vectors operator-(Vectors a, Vectors b) { return {a.x - b.x, a.y - b.y, a.z - b.z}; }
inline Vectors operator*(Floats s, Vectors a) { return {s * a.x, s * a.y, s * a.z}; }
inline Floats dot(Vectors a, Vectors b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
inline Vectors cross(Vectors a, Vectors b) {
  return {a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}
inline Vec3 sum(Vectors a) {
  Vec3 total;
  for (int lane = 0; lane < kLanes; ++lane) total += {a.x[lane], a.y[lane], a.z[lane]};
  return total;
}

}  // namespace zmp
