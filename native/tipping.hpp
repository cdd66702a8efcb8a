// How near a machine that stands on soil is to tipping over: its righting-arm curves.
//
// Tilt the undercarriage, let it sink until the soil carries it, and measure how far the centre of
// pressure lies outside the weight. That is the righting arm, as for a ship. Its peak is the margin
// that really holds, and the area under it is the energy that it takes to tip.
#pragma once

#include <array>

#include "geometry.hpp"
#include "height_field.hpp"
#include "undercarriage.hpp"

namespace zmp {

// Arrays are for tipping ahead, to the left, back and to the right.
struct Tipping {
  std::array<double, 4> margin;   // m in the base plane; negative if it cannot stand
  std::array<double, 4> barrier;  // the energy to tip over the weight (m)
  std::array<double, 2> tilt;     // at rest, from the given plane: rad down ahead, and to the left
  std::array<double, 4> sway;     // the furthest tilts (rad) at which it nearly rests
  double spread;                  // m along the tracks, in the mean, from the load to its centre
};

// A base at `position` and `rotation` in the map, with its `centre` of mass in the base frame.
struct Stance {
  Vec3 centre, position;
  Mat3 rotation;
};

// For up to `kLanes` stances, which take hardly longer than one.
void tipping(const HeightField& ground, const Undercarriage& undercarriage, double soil_stiffness,
             double mass, const Stance* stances, int count, Tipping* results);

}  // namespace zmp
