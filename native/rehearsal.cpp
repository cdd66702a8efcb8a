#include "rehearsal.hpp"

#include <algorithm>
#include <deque>
#include <random>

namespace zmp {
namespace {

constexpr double kPeriod = 0.02;  // s, as in the follower
constexpr double kRunOut = 1.5;   // s after the last command
// Periods between locks. A machine rocks about once a second, so each phase of that gets one.
constexpr int kLockEvery = 10;
constexpr int kPauseEvery = 500;  // periods, which take some hundredths of a second
constexpr double kShortestLock = 0.4, kLongestLock = 5.0;  // s
// A lock is over when the machine has passed the top of a swing, and of the swing back.
constexpr int kSwings = 2;
constexpr double kYawNoiseLever = 5.0;  // m; yaw noise is that of a place at this distance

MassDistribution body_at(const std::vector<MassDistribution>& bodies, double place) {
  const size_t last = bodies.size() - 1, first = std::min(static_cast<size_t>(place), last);
  return between(bodies[first], bodies[std::min(first + 1, last)], std::min(place - first, 1.0));
}

// `body(t)` is the arm, t seconds after the lock.
template <typename Body>
bool lock_tips(const Vehicle& driven, const RehearsalSettings& settings, Body body) {
  if (driven.is_far_from_tipping(settings.energy_factor, settings.lean)) return false;
  Vehicle vehicle = driven;
  vehicle.scale_velocity(std::sqrt(settings.energy_factor));
  vehicle.lean_gravity(settings.lean);
  Vec3 swing;  // the angular velocity at its fastest in the present swing
  int swings = 0;
  for (double time = kPeriod; time < kLongestLock && swings < kSwings; time += kPeriod) {
    vehicle.hold(body(time), kPeriod);
    if (vehicle.is_tipping()) return true;
    const Vec3 spin = vehicle.spin(), tilting{spin.x, spin.y, 0};
    const bool reversed = dot(tilting, swing) < 0;
    swings += reversed && time > kShortestLock;
    if (reversed || norm(tilting) > norm(swing)) swing = tilting;
  }
  return false;
}

}  // namespace

Rehearsal rehearse(Vehicle vehicle, std::shared_ptr<const Reference> reference,
                   const std::vector<MassDistribution>& bodies,
                   const std::vector<std::pair<double, double>>& arm_moves,
                   const RehearsalSettings& settings, const std::function<void()>& pause) {
  const ReferenceSample start = reference->at(0);
  const Twist entry{start.speed, start.yaw_rate * start.spin_per_yaw};
  vehicle.set_moving(entry);
  Tracker tracker(settings.lag);
  tracker.follow(reference, 0);
  std::deque<Twist> on_the_way(settings.pure_delay ? std::lround(settings.lag / kPeriod) : 0,
                               entry);
  std::mt19937 random(settings.seed);
  // Uniform, with a standard deviation of 1: unlike the library's, it is the same everywhere.
  const auto noise = [&] { return std::sqrt(12.0) * (random() / 4294967296.0 - 0.5); };

  Rehearsal result;
  auto next_move = arm_moves.begin();
  double arm_moves_until = -1, arm_clock = 0, idle = 0;
  for (int period = 0; idle < kRunOut; ++period) {
    if (period % kPauseEvery == 0) pause();
    const bool waits = next_move != arm_moves.end();
    if (waits && tracker.clock >= next_move->first && tracker.is_settled()) {
      arm_moves_until = (next_move++)->second;
      tracker.clock_rate = 1;
    }
    const Mode mode{next_move != arm_moves.end() ? next_move->first : reference->duration(),
                    tracker.clock < arm_moves_until, false};
    tracker.advance(kPeriod, mode);
    const Pose2 pose = vehicle.pose();
    const double spread = settings.pose_noise;
    tracker.observe({pose.x + spread * noise(), pose.y + spread * noise(),
                     pose.yaw + spread / kYawNoiseLever * noise()});
    on_the_way.push_back(tracker.command(mode, true));
    // The joints lag, so they go on for a moment after the reference has ended.
    arm_clock = tracker.clock < reference->duration() ? tracker.clock : arm_clock + kPeriod;
    const auto body = [&](double later) {
      return body_at(bodies, (arm_clock + later) / reference->step);
    };
    vehicle.drive(on_the_way.front(), settings.pure_delay ? 0 : settings.lag, body(0), kPeriod);
    on_the_way.pop_front();

    // The arm's controller finishes the move that it has been sent, but is sent no other.
    const double arm_stops = std::max(mode.hold_at - arm_clock, 0.0);
    const bool at_end = next_move == arm_moves.end();
    const bool tips = period % kLockEvery == 0 && lock_tips(vehicle, settings, [&](double later) {
                        return body(at_end ? later : std::min(later, arm_stops));
                      });
    const Pose2 error = tracker.error;
    result.samples.push_back(
        {tracker.clock, vehicle.position(), vehicle.rotation(), error, 1.0 * tips});
    if (vehicle.is_tipping())
      result.ending = Ending::kTipped;
    else if (!(std::hypot(error.x, error.y) <= settings.most_position_error &&
               std::abs(error.yaw) <= settings.most_yaw_error))
      result.ending = Ending::kStrayed;
    if (result.ending != Ending::kFinished) break;
    if (tracker.clock >= reference->duration() && tracker.is_settled()) idle += kPeriod;
  }
  return result;
}

std::vector<std::pair<double, double>> slide_in_turn(Vehicle vehicle, const MassDistribution& body,
                                                     double angle, double rate) {
  constexpr double kHoldingGain = 1.5, kLag = 0.2, kPatience = 3.0;  // 1/s, s, times the time
  std::vector<std::pair<double, double>> slide{{0, 0}};
  double turned = 0, ahead = 0, left = 0;
  for (double time = 0; std::abs(turned) < std::abs(angle) && !vehicle.is_tipping() &&
                        time < kPatience * (std::abs(angle) / rate + 1);
       time += kPeriod) {
    const Pose2 before = vehicle.pose();
    vehicle.drive({-kHoldingGain * ahead, std::copysign(rate, angle)}, kLag, body, kPeriod);
    const Pose2 after = vehicle.pose();
    const double turn = wrap(after.yaw - before.yaw), heading = before.yaw + turn / 2;
    const double east = after.x - before.x, north = after.y - before.y;
    turned += turn;
    ahead += east * std::cos(heading) + north * std::sin(heading);
    left += north * std::cos(heading) - east * std::sin(heading);
    slide.emplace_back(turned, left);
  }
  return slide;
}

}  // namespace zmp
