// Run the follower's law on the soil model, and try locks or jolts all along the way.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <utility>
#include <vector>

#include "tracker.hpp"
#include "vehicle.hpp"

namespace zmp {

struct RehearsalSettings {
  double lag;         // s that the tracks take to answer
  bool pure_delay;    // whether they do so all at once, or as a first-order lag
  double pose_noise;  // m
  std::uint32_t seed;
  double most_position_error, most_yaw_error;  // at which the follower gives up
  // The reserves. A locked machine must stay upright with this many times its kinetic energy,
  // and with gravity leant by this much (rad).
  double energy_factor, lean;
  double jolt;  // rad/s of pitch that copies are given, in place of locks; 0 for none
};

struct RehearsalSample {
  double clock;  // the reference's time
  Vec3 position;
  Mat3 rotation;
  Pose2 error;
  double lock_tips;  // 1 if a lock was tried here and tipped the machine, and otherwise 0
  double jolt_upsets;  // 1 if a copy that was jolted earlier had rocked out of control by now
};

enum class Ending { kFinished, kTipped, kStrayed };

struct Rehearsal {
  std::vector<RehearsalSample> samples;
  Ending ending = Ending::kFinished;
};

// `bodies` has one entry for each of the reference's samples. `arm_moves` are start and end times.
// `pause` is called now and then, and may throw to end the rehearsal.
Rehearsal rehearse(Vehicle vehicle, std::shared_ptr<const Reference> reference,
                   const std::vector<MassDistribution>& bodies,
                   const std::vector<std::pair<double, double>>& arm_moves,
                   const RehearsalSettings& settings, const std::function<void()>& pause);

// Turn on the spot at `rate` (rad/s) through `angle`, while the tracks hold off any slide ahead.
// Returns pairs: the yaw turned so far, and how far the base's origin has slid to its left (m).
std::vector<std::pair<double, double>> slide_in_turn(Vehicle vehicle, const MassDistribution& body,
                                                     double angle, double rate);

}  // namespace zmp
