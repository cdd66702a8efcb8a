// The ground: the cubic B-spline of terrain/ground.py, with its gradient.
#pragma once

#include <cmath>

#include "geometry.hpp"

namespace zmp {

// A view of coefficients that the caller keeps alive. [i, j] lies (i, j) cells from the origin.
struct HeightField {
  const double* coefficients;
  long rows, columns;
  double origin_x, origin_y;
  double per_x, per_y;  // cells in a metre

  // NaN where the ground is unknown.
  double height(double x, double y) const {
    double u, v, along_x[4], along_y[4], total = 0;
    const double* corner = locate(x, y, u, v);
    if (!corner) return NAN;
    weights(u, along_x);
    weights(v, along_y);
    for (int i = 0; i < 4; ++i) total += along_x[i] * blend(corner + i * columns, along_y);
    return total;
  }

  // The height, and its derivatives by x and y.
  double height(double x, double y, double& rise_x, double& rise_y) const {
    double u, v, along_x[4], along_y[4], slope_x[4], slope_y[4], total = 0;
    const double* corner = locate(x, y, u, v);
    if (!corner) return NAN;
    weights(u, along_x);
    weights(v, along_y);
    slopes(u, slope_x);
    slopes(v, slope_y);
    rise_x = rise_y = 0;
    for (int i = 0; i < 4; ++i) {
      const double line = blend(corner + i * columns, along_y);
      total += along_x[i] * line;
      rise_x += slope_x[i] * line * per_x;
      rise_y += along_x[i] * blend(corner + i * columns, slope_y) * per_y;
    }
    return total;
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

  static double blend(const double* line, const double* w) {
    return line[0] * w[0] + line[1] * w[1] + line[2] * w[2] + line[3] * w[3];
  }

  static void weights(double t, double* w) {
    w[0] = (1 - t) * (1 - t) * (1 - t) * (1.0 / 6);
    w[3] = t * t * t * (1.0 / 6);
    w[1] = 2.0 / 3 - t * t + 3 * w[3];
    w[2] = 1 - w[0] - w[1] - w[3];
  }

  static void slopes(double t, double* w) {
    w[0] = -(1 - t) * (1 - t) / 2;
    w[3] = t * t / 2;
    w[1] = 3 * w[3] - 2 * t;
    w[2] = -w[0] - w[1] - w[3];
  }
};

}  // namespace zmp
