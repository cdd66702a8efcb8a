#include "rehearsal.hpp"

#include <algorithm>
#include <random>

namespace zmp {
namespace {

constexpr double kPeriod = 0.02;  // s, as in the follower
constexpr double kRunOut = 1.5;   // s after the last command
constexpr double kUnderWay = 0.01;  // m/s or rad/s, more than a start from rest shows at first
// Periods between locks. A machine rocks about once a second, so each phase of that gets one.
constexpr int kLockEvery = 10;
constexpr int kPauseEvery = 500;  // periods, which take some hundredths of a second
constexpr double kShortestLock = 0.4, kLongestLock = 5.0;  // s
// A lock is over when the machine has passed the top of a swing, and of the swing back.
constexpr int kSwings = 2;
// Periods. A teetering machine swings every two or three seconds, so a copy gets three swings.
constexpr int kJoltEvery = 50, kAfterJolt = 400, kAfterStraying = 50;
constexpr double kJoltLean = 0.09;      // rad; a machine with this much to spare only rocks back
constexpr double kYawNoiseLever = 5.0;  // m; yaw noise is that of a place at this distance

MassDistribution body_at(const std::vector<MassDistribution>& bodies, double place) {
  const size_t last = bodies.size() - 1, first = std::min(static_cast<size_t>(place), last);
  return between(bodies[first], bodies[std::min(first + 1, last)], std::min(place - first, 1.0));
}

bool is_on_plan(const Tracker& tracker, double most_position_error, double most_yaw_error) {
  return tracker.astray() <= most_position_error && std::abs(tracker.error.yaw) <= most_yaw_error;
}

// `body(t)` is the arm, t seconds after the lock.
template <typename Body>
bool lock_tips(const SoilModel& driven, const RehearsalSettings& settings, Body body) {
  if (driven.is_far_from_tipping(settings.energy_factor, settings.lean)) return false;
  SoilModel vehicle = driven;
  vehicle.scale_velocity(std::sqrt(settings.energy_factor));
  vehicle.lean_gravity(settings.lean);
  vehicle.raise_friction(settings.most_friction);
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

// The machine with the follower at its controls. A copy goes on by itself.
class ClosedLoop {
 public:
  ClosedLoop(SoilModel machine, std::shared_ptr<const Reference> reference,
             const std::vector<MassDistribution>& bodies,
             const std::vector<std::pair<double, double>>& arm_moves,
             const RehearsalSettings& settings)
      : vehicle(std::move(machine)),
        tracker(settings.lag),
        reference_(*reference),
        bodies_(bodies),
        settings_(settings),
        next_move_(arm_moves.begin()),
        no_move_(arm_moves.end()),
        random_(settings.seed) {
    const ReferenceSample start = reference->at(0);
    const Twist entry{start.speed, start.yaw_rate * start.spin_per_yaw, start.angle};
    vehicle.set_moving(entry);
    tracker.follow(reference, 0);
    if (std::max(std::abs(entry.speed), std::abs(entry.turn_rate)) > kUnderWay) get_ahead();
  }

  void step() {
    const Mode mode = advance();
    const Pose2 pose = vehicle.pose();
    const double spread = settings_.pose_noise;
    tracker.observe({pose.x + spread * noise(), pose.y + spread * noise(),
                     pose.yaw + spread / kYawNoiseLever * noise()});
    const Twist command = tracker.command(mode, true);
    vehicle.drive(command, body(0), kPeriod);
    if (tracker.clock >= reference_.duration() && tracker.is_settled()) idle_ += kPeriod;
  }

  // The arm, `later` seconds on. Its controller finishes the move that it has been sent.
  MassDistribution body(double later) const {
    if (next_move_ != no_move_)
      later = std::min(later, std::max(next_move_->first - arm_clock_, 0.0));
    return body_at(bodies_, (arm_clock_ - arm_behind_ + later) / reference_.step);
  }

  Ending ending() const {
    if (vehicle.is_tipping()) return Ending::kTipped;
    const bool on_plan =
        is_on_plan(tracker, settings_.most_position_error, settings_.most_yaw_error);
    return on_plan ? Ending::kFinished : Ending::kStrayed;
  }

  bool is_over() const { return idle_ >= kRunOut || ending() != Ending::kFinished; }

  SoilModel vehicle;
  Tracker tracker;

 private:
  Mode advance() {
    if (next_move_ != no_move_ && tracker.clock >= next_move_->first && tracker.is_settled()) {
      arm_moves_until_ = (next_move_++)->second;
      tracker.clock_rate = 1;
    }
    const Mode mode{next_move_ != no_move_ ? next_move_->first : reference_.duration(),
                    tracker.clock < arm_moves_until_, false};
    tracker.advance(kPeriod, mode);
    // The joints lag, so they go on for a moment after the reference has ended.
    arm_clock_ = tracker.clock < reference_.duration() ? tracker.clock : arm_clock_ + kPeriod;
    return mode;
  }

  // A machine that passes the start in motion has been told what to do for one lag more.
  void get_ahead() {
    for (double time = kPeriod / 2; time < settings_.lag; time += kPeriod)
      vehicle.was_told(tracker.command(advance(), false), kPeriod);
    if (arm_moves_until_ >= 0) arm_behind_ = arm_clock_;  // so that it does not leap
  }

  // Uniform, with a standard deviation of 1: unlike the library's, it is the same everywhere.
  double noise() { return std::sqrt(12.0) * (random_() / 4294967296.0 - 0.5); }

  const Reference& reference_;
  const std::vector<MassDistribution>& bodies_;
  const RehearsalSettings& settings_;
  std::vector<std::pair<double, double>>::const_iterator next_move_, no_move_;
  std::mt19937 random_;
  double arm_moves_until_ = -1, arm_clock_ = 0, arm_behind_ = 0, idle_ = 0;
};

namespace {

bool lock_tips(const ClosedLoop& loop, const RehearsalSettings& settings) {
  return lock_tips(loop.vehicle, settings, [&](double later) { return loop.body(later); });
}

// After how many periods a copy that is jolted has rocked out of control; 0 if it does not.
int periods_to_upset(ClosedLoop loop, double rate, const RehearsalSettings& settings) {
  loop.vehicle.jolt({0, rate, 0});
  int periods = 0;
  for (; periods < kAfterJolt && !loop.is_over(); ++periods) loop.step();
  if (loop.ending() == Ending::kFinished) return 0;
  // One that has only slid off its plan stops, and gets another.
  for (int more = 0; more < kAfterStraying; ++more, loop.step())
    if (loop.vehicle.is_tipping() || (more % kLockEvery == 0 && lock_tips(loop, settings)))
      return std::max(periods, 1);
  return 0;
}

}  // namespace

Rehearsal::Rehearsal(SoilModel vehicle, std::shared_ptr<const Reference> reference,
                     std::vector<MassDistribution> bodies,
                     std::vector<std::pair<double, double>> arm_moves,
                     const RehearsalSettings& settings, const Pause& pause)
    : bodies_(std::move(bodies)), arm_moves_(std::move(arm_moves)), settings_(settings) {
  ClosedLoop loop(std::move(vehicle), reference, bodies_, arm_moves_, settings_);
  for (int period = 0; period == 0 || !loop.is_over(); ++period) {
    if (period % kPauseEvery == 0) pause();
    loop.step();
    const bool tips = period % kLockEvery == 0 && lock_tips(loop, settings);
    samples.push_back({loop.tracker.clock, loop.vehicle.position(), loop.vehicle.rotation(),
                       loop.tracker.error, 1.0 * tips});
    if (!settings.for_jolts || period % (kJoltEvery / 2)) continue;
    const ReferenceSample planned = reference->at(loop.tracker.clock);
    if ((planned.speed || planned.yaw_rate) &&
        !loop.vehicle.is_far_from_tipping(settings.energy_factor, kJoltLean)) {
      copies_.emplace_back(period, std::make_unique<ClosedLoop>(loop));
    }
  }
  ending = loop.ending();
}

Rehearsal::~Rehearsal() = default;

std::vector<size_t> Rehearsal::jolt_upsets(double rate, const Pause& pause) const {
  std::vector<size_t> upsets;
  for (const auto& [period, loop] : copies_) {
    if ((period % kJoltEvery != 0) != (rate < 0)) continue;
    pause();
    if (const int later = periods_to_upset(*loop, rate, settings_))
      upsets.push_back(std::min<size_t>(period + later, samples.size() - 1));
  }
  return upsets;
}

std::vector<RolledSample> roll_along(std::shared_ptr<const Reference> reference,
                                     double most_position_error, double most_yaw_error) {
  Tracker tracker(0);
  tracker.follow(reference, 0);
  const Mode mode{reference->duration(), false, false};
  const ReferenceSample start = reference->at(0);
  Pose2 pose{start.x, start.y, start.yaw};
  std::vector<RolledSample> samples;
  do {
    tracker.advance(kPeriod, mode);
    tracker.observe(pose);
    samples.push_back({tracker.clock, pose, tracker.error});
    const Twist command = tracker.command(mode, true);
    const double turn_rate = command.turn_rate * reference->turn_share;
    pose.yaw += turn_rate * kPeriod / reference->at(tracker.clock).spin_per_yaw;
    pose.x += command.speed * kPeriod * std::cos(pose.yaw);
    pose.y += command.speed * kPeriod * std::sin(pose.yaw);
  } while (is_on_plan(tracker, most_position_error, most_yaw_error) &&
           !(tracker.clock >= reference->duration() && tracker.is_settled()));
  return samples;
}

std::vector<double> slides_along(SoilModel vehicle, const MassDistribution& body,
                                 const std::vector<TimedArc>& arcs, double lever) {
  constexpr double kAlongGain = 1.5, kHeadingGain = 0.4, kPatience = 3.0;  // 1/s; times the time
  std::vector<double> slides;
  double ahead = 0, turned = 0, share = 0;  // beyond what is due; and of the present arc
  double overdue = -kPatience;
  for (const auto& [arc, seconds] : arcs) {
    const double squared = arc.x * arc.x + lever * lever * arc.yaw * arc.yaw;
    double slide = 0;
    for (overdue -= kPatience * seconds; share < 1 && overdue < 0 && !vehicle.is_tipping();
         overdue += kPeriod) {
      const Pose2 before = vehicle.pose();
      vehicle.drive({arc.x / seconds - kAlongGain * ahead, arc.yaw / seconds - kHeadingGain * turned},
                    body, kPeriod);
      const Pose2 after = vehicle.pose();
      const double turn = wrap(after.yaw - before.yaw), heading = before.yaw + turn / 2;
      const double east = after.x - before.x, north = after.y - before.y;
      const double driven = east * std::cos(heading) + north * std::sin(heading);
      const double done = (driven * arc.x + lever * lever * turn * arc.yaw) / squared;
      const double left = north * std::cos(heading) - east * std::sin(heading) - done * arc.y;
      share += done, ahead += driven - done * arc.x, turned += turn - done * arc.yaw;
      slide += left;
      vehicle.shift_left(-left);
    }
    share = std::max(share - 1, 0.0);
    slides.push_back(slide);
  }
  return slides;
}

}  // namespace zmp
