// Three-vectors and 3 x 3 matrices: the little algebra that one rigid body needs.
#pragma once

#include <cmath>

namespace zmp {

constexpr double kPi = 3.14159265358979323846;
constexpr double kGravity = 9.81;

struct Vec3 {
  double x = 0, y = 0, z = 0;
};

inline Vec3 operator+(Vec3 a, Vec3 b) { return {a.x + b.x, a.y + b.y, a.z + b.z}; }
inline Vec3 operator-(Vec3 a, Vec3 b) { return {a.x - b.x, a.y - b.y, a.z - b.z}; }
inline Vec3 operator*(double s, Vec3 a) { return {s * a.x, s * a.y, s * a.z}; }
inline Vec3& operator+=(Vec3& a, Vec3 b) { return a = a + b; }
inline double dot(Vec3 a, Vec3 b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
inline double norm(Vec3 a) { return std::sqrt(dot(a, a)); }
inline Vec3 unit(Vec3 a) { return (1 / norm(a)) * a; }
inline Vec3 cross(Vec3 a, Vec3 b) {
  return {a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}

// By columns. As a rotation, they are the base's axes in the map.
struct Mat3 {
  Vec3 x{1, 0, 0}, y{0, 1, 0}, z{0, 0, 1};
};

inline Vec3 operator*(const Mat3& m, Vec3 v) { return v.x * m.x + v.y * m.y + v.z * m.z; }
inline Vec3 transposed_times(const Mat3& m, Vec3 v) {
  return {dot(m.x, v), dot(m.y, v), dot(m.z, v)};
}

// The v for which m v = b.
inline Vec3 solve(const Mat3& m, Vec3 b) {
  const Mat3 cofactors{cross(m.y, m.z), cross(m.z, m.x), cross(m.x, m.y)};
  return (1 / dot(m.x, cofactors.x)) * transposed_times(cofactors, b);
}

// A rotation, turned further by a small rotation vector in the map's frame.
inline Mat3 turned(const Mat3& m, Vec3 by) {
  const auto turn = [by](Vec3 axis) { return axis + cross(by, axis + 0.5 * cross(by, axis)); };
  const Vec3 x = unit(turn(m.x)), z = unit(cross(x, turn(m.y)));
  return {x, cross(z, x), z};
}

// The same angle in [-pi, pi].
inline double wrap(double angle) { return std::remainder(angle, 2 * kPi); }

// The base seen from above, in the map.
struct Pose2 {
  double x = 0, y = 0, yaw = 0;
};

// For the tracks: m/s ahead, and rad/s about the base's own z axis. Steered wheels take an angle.
struct Twist {
  double speed = 0, turn_rate = 0, angle = 0;
};

// See zmp_planner/model/vehicle/wheel_steering.py. It is all 0 for a machine that skids.
struct Steering {
  double rear, front;      // m from the pivot to each axle
  double max_angle, rate;  // rad and rad/s
  double delay, lag;       // s

  double wheelbase() const { return rear + front; }
  bool is_steered() const { return rear > 0; }
  bool has_hinge() const { return front > 0; }
  double turn_rate(double speed, double angle, double angle_rate) const {
    return (speed * std::sin(angle) - front * angle_rate) / (rear * std::cos(angle) + front);
  }
};

}  // namespace zmp
