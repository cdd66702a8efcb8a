#include "tracker.hpp"

#include <algorithm>

namespace zmp {
namespace {

constexpr double kLongestStep = 0.25;  // s; a follower that was held up does not leap ahead
constexpr double kCreep = 1e-4;        // m/s or rad/s that rounding leaves in a base at rest
constexpr double kFilter = 0.15;       // s, against pose noise

// Along the path. With the filter and 0.2 s of lag, this leaves about 60 degrees of phase margin.
constexpr double kAlongGain = 1.6, kSurgeGain = 0.3;  // 1/s, and on the error's rate
constexpr double kSurgeFilter = 0.25;                 // s
constexpr double kSlipGain = 0.2;                     // 1/(m s)
constexpr double kLeastSlipFactor = 0.9, kMostSlipFactor = 1.4;
// In a turn, the heavier track drags the machine along at its own speed. That takes this much of
// the speed limit to undo.
constexpr double kMostSpeedCorrection = 0.35;
constexpr double kMostAcceleration = 1.5;  // of the limit, for plan and correction together

// Across the path. It aims this far ahead: in machine lengths, and in seconds of driving.
constexpr double kLookAhead = 0.6, kLookAheadTime = 1.8;
// Lengths more for a late machine, which would else overshoot its line and swing off its heading.
constexpr double kLateLookAhead = 0.4;
constexpr double kSideSlipDamping = 5.0;                 // 4 is critical
constexpr double kMostSideSlip = 0.25, kMostCrab = 0.3;  // rad
constexpr double kCrabTime = 0.6;                        // s that a change of crab is spread over
constexpr double kSteerageWay = 0.04;        // machine lengths a second, below which crabbing fades
constexpr double kMostTurnCorrection = 0.3;  // rad/s

// A machine that has not made a foreseen slide is steered back over so many lengths. No more than
// the second number of lengths is excused, so that any machine is near to one that was rehearsed.
constexpr double kSlideMemory = 2.0, kWidestTube = 0.3;

// Steered wheels look a wheelbase or more ahead, and turn toward that point in a third of the way.
constexpr double kSteeringGain = 3.0;
constexpr double kMostSteering = 0.25;  // rad on top of the plan's angle

constexpr double kSlowestClock = 0.3, kClockSlew = 0.25;  // and 1/s
// The clock waits for a machine that is further behind than this: in lengths, and in rad.
constexpr double kPatience = 0.06, kYawPatience = 0.12;

// At a halt it closes its last error for at least the first time (s), and at most the second.
constexpr double kShortestApproach = 1.0, kLongestApproach = 5.0;
constexpr double kThere = 0.012, kFacing = 0.03;  // lengths, and rad

// The gains above suit this lag (s). What a later machine has yet to answer is predicted.
constexpr double kNominalLag = 0.25, kLongestLag = 2.0;
constexpr double kDisturbanceTime = 2.0;  // s, and the lag on top
constexpr double kFallenBehind = 0.02, kWaitingGain = 3.0, kMostWaiting = 0.8;  // lengths, 1/s, 1
constexpr double kOpenHeadingGain = 0.5;  // 1/s, where no gyro loop holds the heading
constexpr double kTurnFilter = 0.7, kTurnMemory = 0.15;  // s; and rad^2/s of turning that halve it
constexpr double kTurnPrior = 0.004;                     // rad^2/s that the expected share is worth
constexpr double kLeastTurnShare = 0.3,
                 kOpenTurnShare = 0.65;  // below which no gyro loop is at work

constexpr double kBumpShift = 0.15;  // m of ZMP for each (m/s)^2 more, on rough ground

double sign(double value) { return (value > 0) - (value < 0); }
double within(double value, double most) { return std::clamp(value, -most, most); }

}  // namespace

ReferenceSample Reference::at(double clock) const {
  const double place = std::clamp(clock / step, 0.0, samples.size() - 1.0);
  const size_t first = static_cast<size_t>(place);
  const ReferenceSample &a = samples[first], &b = samples[std::min(first + 1, samples.size() - 1)];
  const auto mix = [&](double ReferenceSample::* field) {
    return a.*field + (place - first) * (b.*field - a.*field);
  };
  using S = ReferenceSample;
  return {mix(&S::x),     mix(&S::y), mix(&S::yaw), mix(&S::speed), mix(&S::yaw_rate),
          a.spin_per_yaw, a.pivot,    a.budget,     mix(&S::angle)};
}

void Tracker::reset(double lag) {
  Tracker fresh(lag);
  fresh.slip_factor_ = slip_factor_;
  fresh.asked_by_planned_ = asked_by_planned_, fresh.made_by_planned_ = made_by_planned_;
  *this = fresh;
}

void Tracker::follow(std::shared_ptr<const Reference> reference, double at) {
  reference_ = std::move(reference);
  clock = at;
}

void Tracker::advance(double elapsed, Mode mode) {
  dt_ = std::clamp(elapsed, 1e-3, kLongestStep);
  now_ += std::max(elapsed, 0.0);
  arm_moving_ = mode.arm_moving;
  const double before = clock, run = mode.arm_moving ? std::max(elapsed, 0.0) : dt_;
  clock = std::max(clock, std::min(clock + run * clock_rate * (1 - waiting_), mode.hold_at));
  const ReferenceSample planned = reference_->at(clock), last = reference_->at(before);
  const double east = planned.x - last.x, north = planned.y - last.y, yaw = planned.yaw;
  const double driven = std::abs(east * std::cos(yaw) + north * std::sin(yaw));
  foreseen_ *= std::exp(-driven / (kSlideMemory * reference_->length));
  if (!reference_->steering.is_steered()) foreseen_ += north * std::cos(yaw) - east * std::sin(yaw);
  if (clock != before && std::max(std::abs(planned.speed), std::abs(planned.yaw_rate)) > kCreep) {
    base_has_moved_ = approaching_ = true;
    rest_since_ = now_;
  } else if (approaching_) {
    const bool there =
        std::abs(error.x) < kThere * reference_->length &&
        (std::abs(error.yaw) < kFacing || reference_->steering.is_steered());
    const double allowed = mode.stopping ? 0
                                         : (there ? kShortestApproach : kLongestApproach) +
                                               std::max(lag - kNominalLag, 0.0);
    approaching_ = now_ - rest_since_ <= allowed;
  }
  sent_.time = now_, sent_.reference = reference_, sent_.clock = clock;
  sent_.waited += run * clock_rate * waiting_;
  history_.push_back(sent_);
  while (history_.size() > 1 && history_[1].time <= now_ - kLongestLag) history_.pop_front();
}

// The entry of the history before a time, and the share of the way from there to the next.
std::pair<size_t, double> Tracker::place_of(double time) const {
  size_t k = history_.size() - 1;
  while (k > 0 && history_[k].time > time) --k;
  if (k + 1 == history_.size()) return {k, 0};
  const double span = std::max(history_[k + 1].time - history_[k].time, 1e-9);
  return {k, std::clamp((time - history_[k].time) / span, 0.0, 1.0)};
}

Tracker::Told Tracker::told_at(double time) const {
  const auto [k, share] = place_of(time);
  Told told = history_[k];
  const Told& next = history_[k + (share > 0)];
  told.corrected.speed += share * (next.corrected.speed - told.corrected.speed);
  told.corrected.turn_rate += share * (next.corrected.turn_rate - told.corrected.turn_rate);
  told.turned += share * (next.turned - told.turned);
  return told;
}

Pose2 Tracker::pose_at(double time) const {
  const auto [k, share] = place_of(time);
  const auto sample = [&](const Told& told) {
    return told.reference->at(told.clock - (sent_.waited - told.waited));
  };
  const ReferenceSample a = sample(history_[k]), b = sample(history_[k + (share > 0)]);
  return {a.x + share * (b.x - a.x), a.y + share * (b.y - a.y),
          a.yaw + share * wrap(b.yaw - a.yaw)};
}

void Tracker::observe(Pose2 measured) {
  if (history_.empty()) return;
  // The machine is compared with what it was told one lag ago.
  const Pose2 told = pose_at(now_ - lag), before = error;
  const double yaw = told.yaw, east = told.x - measured.x, north = told.y - measured.y;
  const double weight = std::min(dt_ / kFilter, 1.0), cos = std::cos(yaw), sin = std::sin(yaw);
  const double ahead = cos * east + sin * north - error.x,
               left = cos * north - sin * east - error.y;
  error.x += weight * ahead;
  error.y += weight * left;
  error.yaw += weight * (wrap(yaw - measured.yaw) - error.yaw);
  const double turned =
      wrap(measured.yaw - last_yaw_.value_or(measured.yaw)) * reference_->at(clock).spin_per_yaw;
  last_yaw_ = measured.yaw;
  learn(told_at(now_ - lag), {error.x - before.x, error.y - before.y, error.yaw - before.yaw},
        turned);
}

// From the `change` of the error and the angle `turned`, since the last pose.
void Tracker::learn(const Told& told, Pose2 change, double turned) {
  const double time = kDisturbanceTime + lag;
  const auto observe = [&](double& rate, double unexplained) {
    rate = approaching_ ? rate + (unexplained - rate * dt_) / time : 0;
  };
  observe(disturbance_.speed, -change.x - (told.corrected.speed - answered_.corrected.speed));
  observe(disturbance_.turn_rate,
          -change.yaw - (told.corrected.turn_rate - answered_.corrected.turn_rate));
  // A correction answers a disturbance, and so seems to do nothing. Only what goes with the plan's
  // own turns shows how the machine answers.
  const ReferenceSample planned = told.reference->at(told.clock);
  planned_rate_ += (planned.yaw_rate * clock_rate - planned_rate_) * dt_ / kTurnFilter;
  asked_rate_ += (told.turned - answered_.turned - asked_rate_ * dt_) / kTurnFilter;
  made_rate_ += (turned - made_rate_ * dt_) / kTurnFilter;
  if (const double news = asked_rate_ * planned_rate_ * dt_; news > 0) {
    const double kept = 1 - news / kTurnMemory;
    asked_by_planned_ = kept * asked_by_planned_ + news;
    made_by_planned_ = kept * made_by_planned_ + made_rate_ * planned_rate_ * dt_;
  }
  answered_ = told;
  if (!reference_->steering.is_steered()) return;
  // What the heading does not explain of the drift across the path is the tyres' slip angle.
  const double driven = planned.speed * clock_rate * dt_, length = reference_->length;
  const double explained = error.yaw * driven - error.x * planned.yaw_rate * clock_rate * dt_;
  if (std::abs(driven) > kSteerageWay * length * dt_)
    side_slip_ += (change.y - explained - side_slip_ * std::abs(driven)) / length;
  side_slip_ = within(side_slip_, kMostSideSlip);
}

double Tracker::astray() const {
  const double tube = reference_ ? within(foreseen_, kWidestTube * reference_->length) : 0;
  const double excused = std::clamp(error.y, std::min(tube, 0.0), std::max(tube, 0.0));
  return std::hypot(error.x, error.y - excused);
}

double Tracker::turn_share() const {
  const double expected = reference_ ? reference_->turn_share : 1;
  // A gyro loop is slow to begin with, so it takes more to show that there is none.
  const double prior = kTurnPrior * (reference_ && reference_->has_gyro_loop ? 3 : 1);
  return (made_by_planned_ + prior * expected) / (asked_by_planned_ + prior);
}

bool Tracker::has_gyro_loop() const {
  return reference_->has_gyro_loop && turn_share() > kOpenTurnShare;
}

// What to add to the plan's steering angle. It is the path point that is steered onto the line:
// the rear of a machine that bends first swings the wrong way.
double Tracker::wanted_steering(double speed) const {
  const Steering& steering = reference_->steering;
  const double turn = error.yaw - steering.front / steering.wheelbase() * steered_;
  const double off_line = error.y + steering.front * turn;
  const double late = std::max(std::max(lag, steering.delay + steering.lag) - kNominalLag, 0.0);
  const double look_ahead =
      std::max(steering.wheelbase(), (kLookAheadTime + 6 * late) * std::abs(speed));
  const double crab = within(std::atan(off_line / look_ahead) + side_slip_, kMostCrab);
  const double curvature = kSteeringGain / look_ahead * (sign(speed) * turn + crab);
  const double steerage = std::min(std::abs(speed) / (kSteerageWay * reference_->length), 1.0);
  return steerage * within(steering.wheelbase() * curvature, kMostSteering);
}

// The plan's angle, so early that it is made in step with the speed, and the `wanted` correction.
// The plan has the first call on the steering's rate.
double Tracker::steering_command(double wanted) {
  const Steering& steering = reference_->steering;
  const double early = steering.has_hinge() ? steering.delay + steering.lag - lag : 0;
  // Some controllers straighten the wheels at rest and others hold them, so each plan ends straight.
  const bool has_ended = !approaching_ && clock >= reference_->duration();
  const double planned =
      has_ended && !steering.has_hinge() ? 0 : reference_->at(clock + early * clock_rate).angle;
  const double before = angle_.value_or(planned), most = steering.rate * dt_;
  angle_ = within(before + within(planned + wanted - before, most), steering.max_angle);
  steered_ = *angle_ - planned;
  return *angle_;
}

Twist Tracker::wanted_correction(const ReferenceSample& planned, double speed) {
  // A turn swings all that is behind the pivot the wrong way, so it is the pivot that is steered
  // onto the line, wherever that leads the base's origin.
  const double way = sign(speed), length = reference_->length;
  // Corrections that are still on their way will have closed this much of the error.
  const double beyond = std::max(lag - kNominalLag, 0.0),
               late = std::min(beyond / kNominalLag, 1.0);
  // In driving, the slip factor and waiting make up for a steady lack of speed.
  const double standing = std::max(1 - std::abs(speed) / (kPatience * length), 0.0);
  const bool is_open = !has_gyro_loop();
  const Twist then = told_at(now_ - beyond).corrected,
              bias{late * standing * disturbance_.speed, is_open * disturbance_.turn_rate};
  const double ahead = error.x - (sent_.corrected.speed - then.speed) - bias.speed * beyond;
  const double turn =
      error.yaw - (sent_.corrected.turn_rate - then.turn_rate) - bias.turn_rate * beyond;
  const double swung = error.yaw + way * side_slip_;  // a steady crab is no swing
  const double off_line = error.y + way * std::max(way * planned.pivot, 0.0) * swung;
  const double look_ahead = std::max((kLookAhead + late * kLateLookAhead) * length,
                                     (kLookAheadTime + 2 * beyond) * std::abs(speed));
  if (!reference_->steering.is_steered())
    side_slip_ += off_line * std::abs(speed) * dt_ / (kSideSlipDamping * look_ahead * look_ahead);
  side_slip_ = within(side_slip_, kMostSideSlip);
  const double crab = within(std::atan(off_line / look_ahead) + side_slip_, kMostCrab);
  const double steerage = within(speed / (kSteerageWay * length), 1.0);
  // The crab is commanded outright, since feedback on the heading has to be slow on soil.
  const double swing = (steerage * crab - crab_) / kCrabTime;
  crab_ += swing * dt_;
  const double early = !is_open * reference_->turn_lag * clock_rate / 2;
  const double lead = clock_rate * (reference_->at(clock + early).yaw_rate -
                                    reference_->at(clock - early).yaw_rate);
  const double surge = (ahead - filtered_ahead_) / kSurgeFilter;
  filtered_ahead_ += surge * dt_;
  const double gain =
      is_open ? std::max(reference_->heading_gain, kOpenHeadingGain) : reference_->heading_gain;
  // A machine that teeters rolls to and fro, and chasing that feeds the swing.
  return {within(calm * (kAlongGain * ahead + kSurgeGain * surge) - bias.speed,
                 kMostSpeedCorrection * reference_->speed),
          within(gain * (turn + crab_) + swing + lead - bias.turn_rate, kMostTurnCorrection)};
}

// Asking more of tracks that are late or at their power only winds the loop up. A machine that has
// fallen behind is still on its path, so it is simply taken to be at an earlier time of the plan.
double Tracker::wanted_waiting(double speed) const {
  const double length = reference_->length, behind = sign(speed) * error.x - kFallenBehind * length;
  if (std::abs(speed) < kSteerageWay * length ||
      !(reference_->is_short_of_power || lag > kNominalLag))
    return 0;
  return std::clamp(kWaitingGain * behind / std::abs(speed), 0.0, kMostWaiting);
}

// The ZMP's shift from a steady correction: tighter bends, and bumps taken faster.
double Tracker::holding_shift(Twist planned, Twist more) const {
  const double sideways = std::abs(planned.speed * more.turn_rate) +
                          std::abs(more.speed * (planned.turn_rate + more.turn_rate));
  const double spinning = std::abs(more.turn_rate * (2 * planned.turn_rate + more.turn_rate));
  return reference_->shift_sideways * sideways + reference_->shift_yaw * spinning +
         kBumpShift * std::max(more.speed * planned.speed, 0.0);
}

Twist Tracker::command(Mode mode, bool feedback) {
  const Reference& limits = *reference_;
  const ReferenceSample planned = limits.at(clock);
  // This only ever takes acceleration away, so it needs no share of the budget.
  if (!mode.arm_moving && !mode.stopping)
    clock_rate = std::min(clock_rate, top_speed / std::abs(planned.speed));
  const Twist rates{planned.speed * clock_rate, planned.yaw_rate * clock_rate};
  Twist wanted;
  waiting_ = 0;
  const Steering& steering = limits.steering;
  double slip = slip_factor_, wanted_rate = clock_rate;
  if (feedback && approaching_) {
    wanted = wanted_correction(planned, rates.speed);
    if (steering.is_steered()) wanted.angle = wanted_steering(rates.speed);
    slip += kSlipGain * error.x * within(rates.speed, 1.0) * dt_;
    slip = std::clamp(slip, kLeastSlipFactor, kMostSlipFactor);
    if (!mode.arm_moving && !mode.stopping) {
      waiting_ = wanted_waiting(rates.speed);
      const double way = sign(rates.speed), top = way >= 0 ? limits.speed : limits.reverse_speed;
      const double attainable =
          (top / slip - way * wanted.speed) / std::max(std::abs(planned.speed), 1e-6);
      const double behind = std::max(way * error.x / (kPatience * limits.length),
                                     sign(rates.turn_rate) * error.yaw / kYawPatience);
      const double patient = 1 - (behind - 1) / 2;
      wanted_rate = std::clamp(std::min(attainable, patient), kSlowestClock, 1.0);
      wanted_rate = std::min(wanted_rate, pace);
    }
  }
  if (steering.is_steered()) wanted.turn_rate = rates.speed * wanted.angle / steering.wheelbase();
  const double rate_change = within(wanted_rate - clock_rate, kClockSlew * dt_);

  // Half of the budget is for holding a correction, and the rest for changing it.
  const double budget = planned.budget;
  const double scale = std::min(1.0, 0.5 * budget / std::max(holding_shift(rates, wanted), 1e-12));
  const Twist change{scale * wanted.speed - correction_.speed,
                     scale * wanted.turn_rate - correction_.turn_rate};
  const double push = std::abs(change.speed) + std::abs(planned.speed * rate_change) +
                      std::abs(rates.speed * (slip - slip_factor_));
  const double twist = std::abs(change.turn_rate) + std::abs(planned.yaw_rate * rate_change);
  const double changing = (limits.shift_ahead * push + limits.shift_yaw * twist) / dt_;
  const double holding = holding_shift(rates, correction_);
  const double share =
      std::min(1.0, std::max(budget - holding, 0.3 * budget) / std::max(changing, 1e-12));
  const double speeding = limits.at(clock + dt_ * clock_rate).speed * clock_rate - rates.speed;
  const double most = dt_ * limits.acceleration, together = kMostAcceleration * most;
  correction_.speed += within(within(speeding + share * change.speed, together) - speeding, most);
  correction_.turn_rate += within(share * change.turn_rate, dt_ * limits.yaw_acceleration);
  clock_rate += share * rate_change;
  slip_factor_ += share * (slip - slip_factor_);
  zmp_shift = holding + share * changing;

  // Brakes close only at a command of exactly zero.
  const double driven = !stands();
  const double speed = driven * (planned.speed * clock_rate + correction_.speed) * slip_factor_;
  if (steering.is_steered()) {
    const double angle = steering_command(steered_ + share * (scale * wanted.angle - steered_));
    const double held = std::clamp(speed, -limits.reverse_speed, limits.speed);
    correction_.turn_rate = rates.speed * steered_ / steering.wheelbase();
    sent_.corrected.speed += correction_.speed * dt_;
    return {held, steering.turn_rate(held, angle, 0), angle};
  }
  const double yaw_rate = driven * (planned.yaw_rate * clock_rate + correction_.turn_rate);
  const double factor = has_gyro_loop() ? 1 : 1 / std::max(turn_share(), kLeastTurnShare);
  turn_factor_ += (turn_factor_ ? dt_ / kTurnFilter : 1) * (factor - turn_factor_);
  const double turn_rate =
      within(yaw_rate * turn_factor_, limits.yaw_rate * std::max(turn_factor_, 1.0)) *
      planned.spin_per_yaw;
  sent_.corrected.speed += correction_.speed * dt_;
  sent_.corrected.turn_rate += correction_.turn_rate * dt_;
  sent_.turned += turn_rate * dt_;
  return {std::clamp(speed, -limits.reverse_speed, limits.speed), turn_rate};
}

bool Tracker::stands() const {
  return !approaching_ &&
         std::max(std::abs(correction_.speed), std::abs(correction_.turn_rate)) < 1e-9;
}

bool Tracker::is_settled() const { return stands() && std::abs(steered_) < kFacing; }

}  // namespace zmp
