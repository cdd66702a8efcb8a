// The ground: the cubic B-spline of terrain/ground.py.
#pragma once

#include <algorithm>
#include <cmath>

#include "geometry.hpp"
#include "lanes.hpp"

namespace zmp {

// A view of coefficients that the caller keeps alive. [i, j] lies (i, j) cells from the origin.
struct HeightField {
  const double* coefficients;
  long rows, columns;
  double origin_x, origin_y;
  double per_x, per_y;  // cells in a metre

  // NaN where the ground is unknown.
  double height(double x, double y) const {
    double u, v;
    const double* corner = locate(x, y, u, v);
    return corner ? sum(blend(corner, weights(u)) * weights(v)) : NAN;
  }

  // The same at four places.
  Four heights(Four x, Four y) const {
    using Indices = int __attribute__((vector_size(16)));
    Four u = (x - origin_x) * per_x, v = (y - origin_y) * per_y;
    const auto inside = (u >= 1) & (v >= 1) & (u < rows - 2.0) & (v < columns - 2.0);
    if (!(inside[0] & inside[1] & inside[2] & inside[3]))
      return Four{height(x[0], y[0]), height(x[1], y[1]), height(x[2], y[2]), height(x[3], y[3])};
    const Indices i = __builtin_convertvector(u, Indices), j = __builtin_convertvector(v, Indices);
    u -= __builtin_convertvector(i, Four);
    v -= __builtin_convertvector(j, Four);
    const auto weight = [](int k, Four t) {
      return ((kCubic[k] * t + kSquare[k]) * t + kLinear[k]) * t + kConstant[k];
    };
    const auto line = [&](int lane) {
      return blend(coefficients + (i[lane] - 1) * columns + j[lane] - 1, weights(u[lane]));
    };
    const Four a = line(0), b = line(1), c = line(2), d = line(3);
    const auto term = [&](int k) { return weight(k, v) * Four{a[k], b[k], c[k], d[k]}; };
    return (term(0) + term(2)) + (term(1) + term(3));
  }

  // The polynomial of the cell that a place is in, by powers of u and v. False if it is unknown.
  bool bicubic(double x, double y, double (&terms)[4][4]) const {
    double u, v;
    const double* corner = locate(x, y, u, v);
    if (!corner) return false;
    const Four powers[4] = {kConstant, kLinear, kSquare, kCubic};
    for (int i = 0; i < 4; ++i)
      for (int j = 0; j < 4; ++j) terms[i][j] = sum(blend(corner, powers[i]) * powers[j]);
    return !std::isnan(terms[0][0]);
  }

  // The coefficient itself. Outside the grid, its edge goes on.
  double nearest(double x, double y) const {
    const auto index = [](double place, long count) {
      return static_cast<long>(place > 0 ? std::min(place + 0.5, count - 1.0) : 0);
    };
    return coefficients[index((x - origin_x) * per_x, rows) * columns +
                        index((y - origin_y) * per_y, columns)];
  }

 private:
  // The first of the 4 x 4 coefficients around a place, and how far into its cell the place is.
  const double* locate(double x, double y, double& u, double& v) const {
    u = (x - origin_x) * per_x;
    v = (y - origin_y) * per_y;
    if (!(u >= 1 && v >= 1 && u < rows - 2 && v < columns - 2)) return nullptr;
    const long i = static_cast<long>(u), j = static_cast<long>(v);
    u -= i;
    v -= j;
    return coefficients + (i - 1) * columns + j - 1;
  }

  // The four rows from `corner` on, weighted.
  Four blend(const double* corner, Four by) const {
    const auto row = [&](int i) { return *reinterpret_cast<const Four*>(corner + i * columns); };
    return (by[0] * row(0) + by[1] * row(1)) + (by[2] * row(2) + by[3] * row(3));
  }
  static constexpr Four kCubic{-1.0 / 6, 0.5, -0.5, 1.0 / 6}, kSquare{0.5, -1, 0.5, 0};
  static constexpr Four kLinear{-0.5, 0, 0.5, 0}, kConstant{1.0 / 6, 2.0 / 3, 1.0 / 6, 0};
  static Four weights(double t) { return ((kCubic * t + kSquare) * t + kLinear) * t + kConstant; }
};

}  // namespace zmp
