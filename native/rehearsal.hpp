// Run the follower's law on the soil model, and try locks and jolts all along the way.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <utility>
#include <vector>

#include "soil_model.hpp"
#include "tracker.hpp"

namespace zmp {

struct RehearsalSettings {
  double lag;         // s that the follower expects the tracks to take
  double pose_noise;  // m
  std::uint32_t seed;
  double most_position_error, most_yaw_error;  // at which the follower gives up
  // The reserves. A locked machine must stay upright with this many times its kinetic energy,
  // and with gravity leant by this much (rad).
  double energy_factor, lean;
  double most_friction;  // with which tracks lock: the more they grip, the sooner it tips
  bool for_jolts;  // whether copies are kept along the way, to be jolted later
};

struct RehearsalSample {
  double clock;  // the reference's time
  Vec3 position;
  Mat3 rotation;
  Pose2 error;
  double lock_tips;  // 1 if a lock was tried here and tipped the machine, and otherwise 0
};

enum class Ending { kFinished, kTipped, kStrayed };

// Called now and then. It may throw to end the work.
using Pause = std::function<void()>;

class ClosedLoop;

// One run of a motion, which the constructor makes.
class Rehearsal {
 public:
  // `bodies` has an entry for each of the reference's samples. `arm_moves` are start and end times.
  Rehearsal(SoilModel vehicle, std::shared_ptr<const Reference> reference,
            std::vector<MassDistribution> bodies, std::vector<std::pair<double, double>> arm_moves,
            const RehearsalSettings& settings, const Pause& pause);
  ~Rehearsal();

  // The samples by which copies that are given a pitch `rate` (rad/s) have rocked out of control.
  // The two signs get alternate copies.
  std::vector<size_t> jolt_upsets(double rate, const Pause& pause) const;

  std::vector<RehearsalSample> samples;
  Ending ending;

 private:
  const std::vector<MassDistribution> bodies_;
  const std::vector<std::pair<double, double>> arm_moves_;
  const RehearsalSettings settings_;
  std::vector<std::pair<int, std::unique_ptr<const ClosedLoop>>> copies_;  // by period
};

struct RolledSample {
  double clock;
  Pose2 pose, error;
};

// The same run, of a machine that never moves sideways and answers at once. It ends early if the
// follower gives up.
std::vector<RolledSample> roll_along(std::shared_ptr<const Reference> reference,
                                     double most_position_error, double most_yaw_error);

struct TimedArc {
  Pose2 arc;  // metres ahead and to the left, and radians
  double seconds;
};

// How much further (m) to the left than it says the machine slides on each arc. It is put back
// as it goes, so that it meets the ground that the arcs do. `lever` (m) weighs a turn.
std::vector<double> slides_along(SoilModel vehicle, const MassDistribution& body,
                                 const std::vector<TimedArc>& arcs, double lever);

}  // namespace zmp
