// How the base rests on ideal ground: on the least-squares plane under its contacts.
#pragma once

#include <array>
#include <vector>

#include "geometry.hpp"
#include "height_field.hpp"

namespace zmp {

// Contacts in the base frame: x, y, and their weights in the plane's height and its two gradients.
// There is a multiple of four.
using FitPoints = std::vector<Columns<5>>;

struct RestingPlane {
  double z = 0;  // NaN where the ground is unknown
  double rise_ahead = 0, rise_left = 0;
};

// The axes of a base that heads along `yaw` on a plane with those gradients.
inline Mat3 resting_axes(double yaw, double rise_ahead, double rise_left) {
  const Vec3 ahead{std::cos(yaw), std::sin(yaw), 0}, left{-ahead.y, ahead.x, 0}, up{0, 0, 1};
  const Vec3 x = unit(ahead + rise_ahead * up),
             z = unit(up - rise_ahead * ahead - rise_left * left);
  return {x, cross(z, x), z};
}

// The contacts lie in the base frame, so where they fall depends on the plane being sought. Each
// pass shrinks that error about tenfold.
inline RestingPlane fit_plane(const HeightField& ground, Pose2 pose,
                              const std::vector<FitPoints>& passes) {
  const double cos = std::cos(pose.yaw), sin = std::sin(pose.yaw);
  RestingPlane plane;
  for (const FitPoints& points : passes) {
    const double ahead = plane.rise_ahead, left = plane.rise_left;
    // The base's axes seen from above, along and across its heading.
    const double level = 1 / std::sqrt(1 + ahead * ahead);
    const double upright = 1 / std::sqrt(1 + ahead * ahead + left * left);
    const double shear = -ahead * left * level * upright, narrowing = upright / level;
    Four sums[3] = {};
    for (const auto& [group] : points) {
      const Four along = level * group[0] + shear * group[1], across = narrowing * group[1];
      const Four heights =
          ground.heights(pose.x + cos * along - sin * across, pose.y + sin * along + cos * across);
      for (int k = 0; k < 3; ++k) sums[k] += group[2 + k] * heights;
    }
    const double z = sum(sums[0]), by_x = sum(sums[1]), by_y = sum(sums[2]);
    plane = std::isnan(z)
                ? RestingPlane{z, 0, 0}
                : RestingPlane{z, by_x / level, (by_y - by_x / level * shear) / narrowing};
  }
  return plane;
}

}  // namespace zmp
