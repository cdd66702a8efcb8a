// Obstacles as upright prisms, and their distance from a machine's boxes.
#pragma once

#include <algorithm>
#include <complex>
#include <utility>
#include <vector>

#include "geometry.hpp"

namespace zmp {

using Point = std::complex<double>;

// A rectangle, grown by a radius, between two heights that may be infinite.
struct Prism {
  double x, y, radius, half_length, half_width, yaw, bottom, top;
  double is_trunk;  // 1 or 0

  double extent() const { return radius + std::hypot(half_length, half_width); }
  bool is_round() const { return half_length == 0 && half_width == 0; }
};

// How far (m) a box may be from its place: to any side, the same beside a trunk, and up or down.
struct Inflation {
  double sideways, beside_trunks, upright;

  // A gap to the grown prism is that from the box, wherever it may be.
  Prism grown(Prism prism) const {
    prism.radius += prism.is_trunk ? beside_trunks : sideways;
    prism.bottom -= upright, prism.top += upright;
    return prism;
  }
};

struct Box {
  Vec3 half_edges[3], centre;

  double half_extent(Vec3 axis) const {
    const auto& [a, b, c] = half_edges;
    return std::abs(dot(a, axis)) + std::abs(dot(b, axis)) + std::abs(dot(c, axis));
  }
  Vec3 nearest(Vec3 point) const {
    Vec3 found = centre;
    for (Vec3 edge : half_edges)
      if (const double square = dot(edge, edge); square > 0)
        found += std::clamp(dot(point - centre, edge) / square, -1.0, 1.0) * edge;
    return found;
  }
};

// A lower bound on the distance from a box in the map. The gap along any axis is one. The faces'
// normals and the edges' cross products settle its sign for a prism with no radius, and the way
// between two near points brings it close to the distance.
inline double gap_between(const Prism& prism, const Box& box) {
  constexpr double kBeyond = 10;  // m; more of a prism above or below the box changes nothing
  constexpr int kProjections = 12;
  const Vec3 up{0, 0, 1}, ahead{std::cos(prism.yaw), std::sin(prism.yaw), 0};
  const Vec3 left = cross(up, ahead);
  const double span = box.half_extent(up) + kBeyond;
  const double low = std::clamp(box.centre.z - span, prism.bottom, prism.top);
  const double high = std::clamp(box.centre.z + span, prism.bottom, prism.top);
  const Box core{{prism.half_length * ahead, prism.half_width * left, (high - low) / 2 * up},
                 {prism.x, prism.y, (high + low) / 2}};
  double widest = -INFINITY;
  const auto along = [&](Vec3 axis) {
    const double apart = std::abs(dot(box.centre - core.centre, axis)) - box.half_extent(axis) -
                         core.half_extent(axis) -
                         prism.radius * std::sqrt(axis.x * axis.x + axis.y * axis.y);
    if (const double length = norm(axis); length > 1e-9) widest = std::max(widest, apart / length);
  };
  for (Vec3 own : {up, ahead, left}) {
    along(own);
    for (Vec3 edge : box.half_edges) along(cross(own, edge));
  }
  for (Vec3 edge : box.half_edges) along(edge);
  Vec3 on_box = box.centre;
  for (int step = 0; step < kProjections; ++step) {
    Vec3 on_prism = core.nearest(on_box);
    const Vec3 out{on_box.x - on_prism.x, on_box.y - on_prism.y, 0};
    if (const double length = norm(out); length > 0)
      on_prism += std::min(1.0, prism.radius / length) * out;
    along(on_box - on_prism);
    on_box = box.nearest(on_prism);
    along(on_box - on_prism);
  }
  return widest;
}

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
class Prisms {
 public:
  Prisms(std::vector<Prism> prisms, double strip_width) : width_(strip_width) {
    for (const Prism& prism : prisms) {
      sorted_.emplace_back(Key{strip(prism.x), prism.y}, prism);
      largest_ = std::max(largest_, prism.extent());
    }
    std::sort(sorted_.begin(), sorted_.end(), [](auto& a, auto& b) { return a.first < b.first; });
  }

  // The `least` gap to each of `count` boxes on a base. One that is wider than `horizon` may come
  // out as infinite.
  void gaps(Vec3 position, const Mat3& axes, const Box* boxes, const Inflation* inflations,
            size_t count, double horizon, double* least) const {
    thread_local std::vector<Placed> placed;
    placed.clear();
    double west = INFINITY, south = INFINITY, east = -INFINITY, north = -INFINITY;
    for (size_t k = 0; k < count; ++k) {
      const auto& [a, b, c] = boxes[k].half_edges;
      const Vec3 centre = position + axes * boxes[k].centre;
      const double reach = norm(a + b + c) + inflations[k].sideways + largest_ + horizon;
      if (!std::isfinite(centre.x + centre.y + reach)) {
        std::fill_n(least, count, NAN);
        return;
      }
      placed.push_back({{centre.x, centre.y}, reach});
      west = std::min(west, centre.x - reach), east = std::max(east, centre.x + reach);
      south = std::min(south, centre.y - reach), north = std::max(north, centre.y + reach);
    }
    std::fill_n(least, count, INFINITY);
    auto next = first_from({strip(west), south});
    while (next != sorted_.end() && next->first.first <= strip(east)) {
      const auto& [key, prism] = *next++;
      if (prism.y < south) {
        next = first_from({key.first, south});
      } else if (prism.y > north) {
        next = first_from({key.first + 1, south});
      } else {
        for (size_t k = 0; k < count; ++k) {
          const auto& [centre, reach] = placed[k];
          if (std::norm(Point{prism.x, prism.y} - centre) > reach * reach) continue;
          const Prism grown = inflations[k].grown(prism);
          least[k] = std::min(least[k], gap_to(grown, position, axes, boxes[k], horizon));
        }
      }
    }
  }

 private:
  struct Placed {
    Point centre;  // in the map
    double reach;  // beyond which no prism's middle counts
  };

  static double gap_to(const Prism& prism, Vec3 position, const Mat3& axes, const Box& box,
                       double horizon) {
    const auto from_above = [](Vec3 v) { return Point{v.x, v.y}; };
    const Box placed{{axes * box.half_edges[0], axes * box.half_edges[1], axes * box.half_edges[2]},
                     position + axes * box.centre};
    const auto& [a, b, c] = placed.half_edges;
    const Shadow shadow{{from_above(a), from_above(b), from_above(c)}, from_above(placed.centre)};
    const double z = placed.centre.z, rise = placed.half_extent({0, 0, 1});
    const double gap =
        shadow.gap({prism.x, prism.y}) - (prism.is_round() ? prism.radius : prism.extent());
    // A round prism that spans the box's height is as near as it looks from above.
    if (gap < horizon && !std::isnan(z) &&
        (!prism.is_round() || prism.bottom > z - rise || prism.top < z + rise))
      return std::max(gap, gap_between(prism, placed));
    return gap;
  }

  using Key = std::pair<double, double>;  // the strip, and y
  using Entries = std::vector<std::pair<Key, Prism>>;

  double strip(double x) const { return std::floor(x / width_); }
  Entries::const_iterator first_from(Key key) const {
    return std::partition_point(sorted_.begin(), sorted_.end(),
                                [key](const auto& entry) { return entry.first < key; });
  }

  Entries sorted_;
  double width_, largest_ = 0;
};

}  // namespace zmp
