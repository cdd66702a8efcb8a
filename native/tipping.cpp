#include "tipping.hpp"

#include <algorithm>
#include <vector>

namespace zmp {
namespace {

// As tangents, outward from the resting plane. Hard soil gives way within the first few.
constexpr std::array<double, 10> kTilts{0, 0.006, 0.015, 0.028, 0.045, 0.068, 0.1, 0.14, 0.2, 0.28};
constexpr int kLevel = kTilts.size() - 1, kPoints = 2 * kLevel + 1;
constexpr double kAtTheEnd = 1e-3;  // m; on its last contact, more tilt moves no pressure
constexpr int kMostIterations = 20;
constexpr double kLoadTolerance = 0.1;  // of a beam's load; one more Newton step is then taken

// The contacts on one side of the tipping direction. Each of the two sinks by itself, which leaves
// the machine free to lean the other way.
struct Beam {
  std::vector<float> along, relief, area;
  double volume = 0;  // that it must displace to carry its load (m^3)

  void clear() { along.clear(), relief.clear(), area.clear(); }
  void add(double place, double height, double size) {
    along.push_back(place), relief.push_back(height), area.push_back(size);
  }

  // The centre of pressure at a tilt. `level` is the beam's height: a guess, and then the result.
  double centre_of_pressure(float tilt, float& level) const {
    const int count = along.size();
    for (int iteration = 0;; ++iteration) {
      float displaced = 0, moment = 0, touching = 0, touching_moment = 0;
#pragma omp simd reduction(+ : displaced, moment, touching, touching_moment)
      for (int k = 0; k < count; ++k) {
        const float depth = relief[k] + tilt * along[k] - level;
        const float size = depth > 0 ? area[k] : 0.0f;
        displaced += size * depth, moment += size * depth * along[k];
        touching += size, touching_moment += size * along[k];
      }
      if (touching == 0) {
        if (iteration > kMostIterations) return 0;  // only a pose that is not a number
        level = highest(tilt) - std::max(volume / area[0], 1e-5);
        continue;
      }
      // Newton's method. The volume is convex in the level, so it converges from either side.
      const double rise = (displaced - volume) / touching;
      level += rise;
      if (std::abs(displaced - volume) < kLoadTolerance * volume || iteration > kMostIterations) {
        return (moment - rise * touching_moment) / volume;
      }
    }
  }

  float furthest(int way) const {
    return way > 0 ? *std::max_element(along.begin(), along.end())
                   : -*std::min_element(along.begin(), along.end());
  }

  float highest(float tilt) const {
    float top = -INFINITY;
    for (size_t k = 0; k < along.size(); ++k) top = std::max(top, relief[k] + tilt * along[k]);
    return top;
  }
};

struct Axis {
  double margin[2], barrier[2];  // toward its positive end, and its negative one
  double tilt;                   // of the rest that is nearest to the given plane
};

double tilt_at(int point) {
  return point >= kLevel ? kTilts[point - kLevel] : -kTilts[kLevel - point];
}

// `centre` and `height` place the centre of mass, and `grade` is the plane's fall along the axis.
Axis analyse(const Beam (&beams)[2], double centre, double height, double grade) {
  std::array<double, kPoints> arm{}, energy{};
  for (const Beam& beam : beams) {
    if (beam.volume <= 0) continue;
    const double share = beam.volume / (beams[0].volume + beams[1].volume);
    float flat = 0;
    const double middle = beam.centre_of_pressure(0, flat);
    arm[kLevel] += share * middle;
    for (int way : {1, -1}) {
      const double end = beam.furthest(way) - kAtTheEnd;
      float level = flat;
      double pressure = middle;
      for (int point = kLevel + way; point >= 0 && point < kPoints; point += way) {
        level += pressure * (tilt_at(point) - tilt_at(point - way));  // it rolls about that point
        if (way * pressure < end) pressure = beam.centre_of_pressure(tilt_at(point), level);
        arm[point] += share * pressure;
      }
    }
  }
  for (int point = 0; point < kPoints; ++point) {
    const double tilt = tilt_at(point);
    arm[point] -= centre + height * (grade + tilt) / std::max(1 - grade * tilt, 0.1);
    if (point) {
      const double mean = (arm[point] + arm[point - 1]) / 2;
      energy[point] = energy[point - 1] + mean * (tilt - tilt_at(point - 1));
    }
  }
  Axis axis{{0, 0}, {0, 0}, INFINITY};
  // On a knoll it has two rests, and may fall from the hump between them into either.
  int first = -1, last = -1;
  double start = -INFINITY;
  for (int point = 1; point < kPoints; ++point) {
    if (!(arm[point - 1] < 0 && arm[point] >= 0)) continue;
    const double before = tilt_at(point - 1);
    const double run = (tilt_at(point) - before) * arm[point - 1] / (arm[point - 1] - arm[point]);
    start = std::max(start, energy[point - 1] + arm[point - 1] * run / 2);
    if (std::abs(before + run) < std::abs(axis.tilt)) axis.tilt = before + run;
    if (first < 0) first = point;
    last = point;
  }
  if (first < 0) {
    // It has no rest. The margin on the side that it falls to says how far it is from having one.
    const auto [least, most] = std::minmax_element(arm.begin(), arm.end());
    if (arm[kLevel] < 0)
      return {{*std::max_element(arm.begin() + kLevel, arm.end()), -*least}, {}, 0};
    return {{*most, -*std::min_element(arm.begin(), arm.begin() + kLevel + 1)}, {}, 0};
  }
  axis.margin[0] = *std::max_element(arm.begin() + last, arm.end());
  axis.margin[1] = -*std::min_element(arm.begin(), arm.begin() + first);
  for (int point = first; point < last; ++point) start = std::max(start, energy[point]);
  // Beyond the last tilt it pivots on its edge, as a rigid block does.
  const double secant = std::hypot(1, grade);
  const auto beyond = [&](double left) {
    return left > 0 ? left * left / (2 * height * secant * secant) : 0.0;
  };
  const double ahead = std::max(*std::max_element(energy.begin() + last, energy.end()),
                                energy.back() + beyond(arm.back()));
  const double behind = std::max(*std::max_element(energy.begin(), energy.begin() + first),
                                 energy.front() + beyond(-arm.front()));
  axis.barrier[0] = std::max(ahead - start, 0.0);
  axis.barrier[1] = std::max(behind - start, 0.0);
  return axis;
}

}  // namespace

Tipping tipping(const HeightField& ground, const Undercarriage& undercarriage, double stiffness,
                double mass, Vec3 centre, Vec3 position, const Mat3& rotation) {
  thread_local Beam sides[2], ends[2];
  thread_local std::vector<double> relief;
  const std::vector<Contact>& contacts = undercarriage.contacts;
  const Vec3 up{rotation.x.z, rotation.y.z, rotation.z.z};
  const double fall_ahead = -up.x / up.z, fall_left = -up.y / up.z;
  const double volume = mass * kGravity * up.z / stiffness;

  relief.clear();
  for (Beam& side : sides) side.clear();
  for (const Contact& contact : contacts) {
    const Vec3 place = position + contact.x * rotation.x + contact.y * rotation.y;
    const double above = (ground.height(place.x, place.y) - place.z) * up.z;
    relief.push_back(std::isnan(above) ? 0 : above);
    sides[contact.y > undercarriage.middle_y].add(contact.x, relief.back(), contact.area);
  }
  const double lean = centre.y + centre.z * fall_left - undercarriage.middle_y;
  sides[1].volume = volume * std::clamp(0.5 + lean / (2 * undercarriage.half_gauge), 0.0, 1.0);
  sides[0].volume = volume - sides[1].volume;
  const Axis pitch = analyse(sides, centre.x, centre.z, fall_ahead);

  // Front and back keep the loads that they have once the machine has pitched to its rest.
  float levels[2] = {0, 0};
  for (int side : {0, 1}) {
    if (sides[side].volume > 0) sides[side].centre_of_pressure(pitch.tilt, levels[side]);
  }
  const double split = centre.x + centre.z * (fall_ahead + pitch.tilt);
  for (Beam& end : ends) end.clear(), end.volume = 0;
  for (size_t k = 0; k < contacts.size(); ++k) {
    const Contact& contact = contacts[k];
    const int side = contact.y > undercarriage.middle_y;
    const double height = relief[k] + pitch.tilt * contact.x;
    Beam& end = ends[contact.x > split];
    end.add(contact.y, height, contact.area);
    if (sides[side].volume > 0) end.volume += contact.area * std::max(height - levels[side], 0.0);
  }
  const Axis roll = analyse(ends, centre.y, centre.z, fall_left);
  return {{pitch.margin[0], roll.margin[0], pitch.margin[1], roll.margin[1]},
          {up.z * pitch.barrier[0], up.z * roll.barrier[0], up.z * pitch.barrier[1],
           up.z * roll.barrier[1]},
          {pitch.tilt, roll.tilt}};
}

}  // namespace zmp
