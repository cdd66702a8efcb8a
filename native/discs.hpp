// Obstacles seen from above, and their distance from a machine's boxes.
#pragma once

#include <algorithm>
#include <complex>
#include <utility>
#include <vector>

#include "geometry.hpp"

namespace zmp {

using Point = std::complex<double>;

struct Disc {
  double x, y, radius;
};

// In the base frame.
struct Box {
  Vec3 half_edges[3], centre;
};

// A box seen from above.
struct Shadow {
  Point half_edges[3], centre;

  // The distance from a point, which is negative inside. It is the widest gap along any axis, and
  // only the sides' normals and the way to the nearest corner can be that axis.
  double gap(Point point) const {
    const auto& [a, b, c] = half_edges;
    const Point offset = point - centre;
    Point from_corner = offset - a - b - c;
    for (Point corner : {a + b + c, a + b - c, a - b + c, a - b - c})
      for (Point way : {offset - corner, offset + corner})
        if (std::norm(way) < std::norm(from_corner)) from_corner = way;
    double widest = -INFINITY;
    for (Point axis : {across(a), across(b), across(c), from_corner}) {
      const auto along = [axis](Point p) {
        return std::abs(axis.real() * p.real() + axis.imag() * p.imag());
      };
      if (const double length = std::sqrt(std::norm(axis)); length > 1e-9)
        widest = std::max(widest, (along(offset) - along(a) - along(b) - along(c)) / length);
    }
    return widest;
  }

 private:
  static Point across(Point p) { return {-p.imag(), p.real()}; }
};

// Sorted into strips that run north, and along each, so that those near a place are found quickly.
class Discs {
 public:
  Discs(std::vector<Disc> discs, double strip_width) : width_(strip_width) {
    for (const Disc& disc : discs) {
      sorted_.emplace_back(Key{strip(disc.x), disc.y}, disc);
      largest_ = std::max(largest_, disc.radius);
    }
    std::sort(sorted_.begin(), sorted_.end(), [](auto& a, auto& b) { return a.first < b.first; });
  }

  // The least gap to a box on a base. One that is wider than `horizon` may come out as infinite.
  double gap(Vec3 position, const Mat3& axes, const Box& box, double horizon) const {
    const auto from_above = [&](Vec3 v) { return Point{(axes * v).x, (axes * v).y}; };
    const auto& [a, b, c] = box.half_edges;
    const Point centre = Point{position.x, position.y} + from_above(box.centre);
    const Shadow shadow{{from_above(a), from_above(b), from_above(c)}, centre};
    const double reach = norm(a + b + c) + largest_ + horizon;
    const double x = centre.real(), y = centre.imag();
    if (!std::isfinite(x + y + reach)) return NAN;
    double least = INFINITY;
    auto next = first_from({strip(x - reach), y - reach});
    while (next != sorted_.end() && next->first.first <= strip(x + reach)) {
      const auto& [key, disc] = *next++;
      if (disc.y < y - reach) {
        next = first_from({key.first, y - reach});
      } else if (disc.y > y + reach) {
        next = first_from({key.first, INFINITY});
      } else if (const Point place{disc.x, disc.y}; std::norm(place - centre) <= reach * reach) {
        least = std::min(least, shadow.gap(place) - disc.radius);
      }
    }
    return least;
  }

 private:
  using Key = std::pair<double, double>;  // the strip, and y
  using Entries = std::vector<std::pair<Key, Disc>>;

  double strip(double x) const { return std::floor(x / width_); }
  Entries::const_iterator first_from(Key key) const {
    return std::partition_point(sorted_.begin(), sorted_.end(),
                                [key](const auto& entry) { return entry.first < key; });
  }

  Entries sorted_;
  double width_, largest_ = 0;
};

}  // namespace zmp
