#include "tipping.hpp"

#include <algorithm>
#include <vector>

namespace zmp {
namespace {

// As tangents, outward from the resting plane. Hard soil gives way within the first few.
constexpr std::array<double, 10> kTilts{0, 0.006, 0.015, 0.028, 0.045, 0.068, 0.1, 0.14, 0.2, 0.28};
constexpr int kLevel = kTilts.size() - 1, kPoints = 2 * kLevel + 1;
// On springs the curve is straight until a side lifts off, and peaks there. So it is sampled evenly,
// with so many steps up to that tilt.
constexpr float kStepsToLiftOff = 5, kLongestSprungStep = 0.08;
constexpr float kAtTheEnd = 1e-3;  // m; on its last contact, more tilt moves no pressure
constexpr double kSwayPush = 0.1;  // of gravity: what driving and an arm's moves commonly add
constexpr int kMostIterations = 20;
constexpr float kLoadTolerance = 0.1;  // of a beam's load; one more Newton step is then taken
constexpr float kAbsent = -1e3;        // the relief of a contact that is no part of a beam

// The contacts on one side of the tipping direction, for one pose in each lane. Each of the two
// sides sinks by itself, which leaves the machine free to lean the other way.
struct Beam {
  struct alignas(sizeof(Floats)) Part {
    Floats relief;
    float along, area;
  };
  std::vector<Part> parts;
  Floats volume;  // that it must displace to carry its load (m^3)

  // The centre of pressure at a tilt. `level` is the beam's height: a guess, and then the result.
  // Lanes that are not `open` keep `pressure`.
  Floats centre_of_pressure(Floats tilt, Floats& level, Truths open,
                            Floats pressure = Floats{}) const {
    open &= volume > 0;
    for (int iteration = 0; iteration < kMostIterations && any(open); ++iteration) {
      Floats displaced{}, moment{}, touching{}, touching_moment{};
      for (const Part& part : parts) {
        const Floats depth = part.relief + tilt * part.along - level;
        const Floats size = depth > 0 ? part.area + Floats{} : Floats{}, lever = size * part.along;
        displaced += size * depth, moment += lever * depth;
        touching += size, touching_moment += lever;
      }
      // Newton's method. The volume is convex in the level, so it converges from either side.
      const Floats excess = displaced - volume, rise = excess / touching;
      const Truths aloft = open & (touching == 0), near = open & (touching > 0);
      level = near ? level + rise : level;
      pressure = near ? (moment - rise * touching_moment) / volume : pressure;
      open &= aloft | (larger(excess, -excess) >= kLoadTolerance * volume);
      if (any(aloft)) {
        level = aloft ? highest(tilt) - larger(volume / parts[0].area, 1e-5f + Floats{}) : level;
      }
    }
    return pressure;
  }

  // How deep its load lies, in the mean.
  Floats loaded_depth(Floats tilt, Floats level) const {
    Floats displaced{}, squared{};
    for (const Part& part : parts) {
      const Floats depth = larger(part.relief + tilt * part.along - level, Floats{});
      displaced += part.area * depth, squared += part.area * depth * depth;
    }
    return squared / larger(displaced, 1e-12f + Floats{});
  }

  Floats furthest(float way) const {
    Floats end = kAbsent + Floats{};
    for (const Part& part : parts) {
      end = part.relief > kAbsent ? larger(end, way * part.along + Floats{}) : end;
    }
    return end;
  }

  Floats highest(Floats tilt) const {
    Floats top = kAbsent + Floats{};
    for (const Part& part : parts) top = larger(top, part.relief + tilt * part.along);
    return top;
  }
};

struct Axis {
  double margin[2], barrier[2];  // toward its positive end, and its negative one
  double sway[2];                // the same ways
  double tilt;                   // of the rest that is nearest to the given plane
};

// A value at each of the tilts.
using Curve = std::array<Floats, kPoints>;

// For contacts that sink by `depth` in the mean, and lie `lever` to each side of their middle.
Curve tilts_for(const Undercarriage& undercarriage, Floats depth, float lever) {
  Floats step = depth / (lever * kStepsToLiftOff);
  step = step < kLongestSprungStep ? step : kLongestSprungStep;
  Curve tilts;
  for (int k = 0; k <= kLevel; ++k) {
    tilts[kLevel + k] = undercarriage.is_sprung() ? float(k) * step : float(kTilts[k]) + Floats{};
    tilts[kLevel - k] = -tilts[kLevel + k];
  }
  return tilts;
}

// The mass that is tilted about one axis.
struct Body {
  Floats centre, height;  // of mass, along that axis and above contacts that bear nothing
  Floats grade;           // the plane's fall along the axis
  float spring_share;     // of a contact's depth, what springs take
};

// At each tilt, the lever (m) by which the ground rights the machine.
Curve righting_arms(const Beam (&beams)[2], const Curve& tilts, const Body& body) {
  Curve arm{}, compression{};
  for (const Beam& beam : beams) {
    const Floats share = beam.volume / (beams[0].volume + beams[1].volume);
    const auto note = [&](int point, Floats pressure, Floats level) {
      arm[point] += share * pressure;
      if (body.spring_share > 0)
        compression[point] += share * body.spring_share * beam.loaded_depth(tilts[point], level);
    };
    Floats flat{};
    const Floats middle = beam.centre_of_pressure(Floats{}, flat, ~Truths{});
    note(kLevel, middle, flat);
    for (int way : {1, -1}) {
      const Floats end = beam.furthest(way) - kAtTheEnd;
      Floats level = flat, pressure = middle;
      for (int point = kLevel + way; point >= 0 && point < kPoints; point += way) {
        const float sign = way;
        level += pressure * (tilts[point] - tilts[point - way]);  // it rolls about that point
        pressure = beam.centre_of_pressure(tilts[point], level, sign * pressure < end, pressure);
        note(point, pressure, level);
      }
    }
  }
  for (int point = 0; point < kPoints; ++point) {
    // Springs that are compressed bring the weight nearer to the ground that bears it.
    const Floats tilt = tilts[point], height = body.height - compression[point];
    arm[point] -= body.centre + height * (body.grade + tilt) /
                                    larger(1 - body.grade * tilt, 0.1f + Floats{});
  }
  return arm;
}

// Of one lane.
Axis analyse(const Curve& arms, const Curve& tilts, int lane, double height, double grade) {
  const auto tilt_at = [&](int point) -> double { return tilts[point][lane]; };
  std::array<double, kPoints> arm, energy;
  arm[0] = arms[0][lane], energy[0] = 0;
  for (int point = 1; point < kPoints; ++point) {
    arm[point] = arms[point][lane];
    const double mean = (arm[point] + arm[point - 1]) / 2;
    energy[point] = energy[point - 1] + mean * (tilt_at(point) - tilt_at(point - 1));
  }

  Axis axis{{0, 0}, {0, 0}, {0, 0}, INFINITY};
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
      return {{*std::max_element(arm.begin() + kLevel, arm.end()), -*least}, {}, {}, 0};
    return {{*most, -*std::min_element(arm.begin(), arm.begin() + kLevel + 1)}, {}, {}, 0};
  }
  axis.margin[0] = *std::max_element(arm.begin() + last, arm.end());
  axis.margin[1] = -*std::min_element(arm.begin(), arm.begin() + first);
  for (int side : {0, 1}) {
    const int way = side ? -1 : 1;
    const double lever = std::min(kSwayPush * height, axis.margin[side]);
    int point = side ? first - 1 : last;
    while (way * arm[point] < lever) point += way;
    const double step = arm[point] - arm[point - way], short_by = arm[point] - way * lever;
    const double share = step ? std::clamp(short_by / step, 0.0, 1.0) : 0;
    axis.sway[side] = way * (tilt_at(point) + share * (tilt_at(point - way) - tilt_at(point)));
  }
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

ZMP_HOT void tipping(const HeightField& ground, const Undercarriage& undercarriage,
                     double soil_stiffness, double mass, const Stance* stances, int count,
                     Tipping* results) {
  const double stiffness = undercarriage.stiffness_on(soil_stiffness);
  const float spring_share = undercarriage.give * stiffness, sag = undercarriage.sag;
  thread_local Beam sides[2], ends[2];
  thread_local std::vector<Beam::Part> plate;
  const std::vector<Contact>& contacts = undercarriage.contacts;
  plate.clear();
  for (const Contact& contact : contacts)
    plate.push_back({Floats{}, float(contact.x), float(contact.area)});
  Floats x{}, y{}, z{}, fall_ahead{}, fall_left{}, volume{}, left_share{};
  for (int lane = 0; lane < count; ++lane) {
    const auto& [centre, position, rotation] = stances[lane];
    const double upright = rotation.z.z;
    x[lane] = centre.x, y[lane] = centre.y, z[lane] = centre.z;
    fall_ahead[lane] = -rotation.x.z / upright, fall_left[lane] = -rotation.y.z / upright;
    volume[lane] = mass * kGravity * upright / stiffness;
    const double lean = centre.y + centre.z * fall_left[lane] - undercarriage.middle_y;
    left_share[lane] = std::clamp(0.5 + lean / (2 * undercarriage.half_gauge), 0.0, 1.0);
    for (size_t first = 0; first < contacts.size(); first += 4) {
      const auto [u, v, lengths, areas] =
          four_rows<4>(reinterpret_cast<const double*>(contacts.data()), first, contacts.size())
              .column;
      const Four above = ground.heights(position.x + u * rotation.x.x + v * rotation.y.x,
                                        position.y + u * rotation.x.y + v * rotation.y.y) -
                         (position.z + u * rotation.x.z + v * rotation.y.z);
      for (size_t k = 0; k < 4 && first + k < contacts.size(); ++k)
        plate[first + k].relief[lane] = std::isnan(above[k]) ? 0 : above[k] * upright;
    }
  }
  const auto side_of = [&](const Contact& contact) { return contact.y > undercarriage.middle_y; };
  for (Beam& side : sides) side.parts.clear();
  for (size_t k = 0; k < contacts.size(); ++k)
    sides[side_of(contacts[k])].parts.push_back(plate[k]);
  sides[1].volume = volume * left_share, sides[0].volume = volume - sides[1].volume;
  const Floats depth = volume / float(undercarriage.area);
  const Curve pitches = tilts_for(undercarriage, depth, undercarriage.half_length);
  const Curve rolls = tilts_for(undercarriage, depth, undercarriage.half_gauge);
  const Curve pitching = righting_arms(sides, pitches, {x, z + sag, fall_ahead, spring_share});
  std::array<Axis, kLanes> pitch;
  Floats tilt{}, levels[2] = {};
  for (int lane = 0; lane < count; ++lane) {
    pitch[lane] = analyse(pitching, pitches, lane, z[lane], fall_ahead[lane]);
    tilt[lane] = pitch[lane].tilt;
  }

  // Front and back keep the loads that they have once the machine has pitched to its rest.
  for (int side : {0, 1}) sides[side].centre_of_pressure(tilt, levels[side], ~Truths{});
  const Floats split = x + z * (fall_ahead + tilt);
  Floats spread{};
  for (Beam& end : ends) end.parts.clear(), end.volume = Floats{};
  for (size_t k = 0; k < contacts.size(); ++k) {
    const int side = side_of(contacts[k]);
    const float along = contacts[k].x, across = contacts[k].y, area = contacts[k].area;
    const Floats height = plate[k].relief + tilt * along;
    const Floats load = sides[side].volume > 0 ? area * larger(height - levels[side], Floats{}) : 0;
    spread += load * larger(along - split, split - along);
    for (int front : {0, 1}) {
      const Truths belongs = (volume > 0) & (front ? along > split : along <= split);
      if (!any(belongs)) continue;
      ends[front].parts.push_back({belongs ? height : kAbsent, across, area});
      ends[front].volume += belongs ? load : 0;
    }
  }
  const Curve rolling = righting_arms(ends, rolls, {y, z + sag, fall_left, spring_share});
  for (int lane = 0; lane < count; ++lane) {
    const Axis& first = pitch[lane];
    const Axis roll = analyse(rolling, rolls, lane, z[lane], fall_left[lane]);
    const double up = stances[lane].rotation.z.z;
    results[lane] = {
        {first.margin[0], roll.margin[0], first.margin[1], roll.margin[1]},
        {up * first.barrier[0], up * roll.barrier[0], up * first.barrier[1], up * roll.barrier[1]},
        {first.tilt, roll.tilt},
        {first.sway[0], roll.sway[0], first.sway[1], roll.sway[1]},
        spread[lane] / std::max(ends[0].volume[lane] + ends[1].volume[lane], 1e-12f)};
  }
}

}  // namespace zmp
