// The follower's control law for the base. The follower and the rehearsal both run this one.
#pragma once

#include <deque>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "geometry.hpp"

namespace zmp {

struct ReferenceSample {
  double x, y, yaw;        // yaw is unwrapped, and leads the path where the machine will skid
  double speed, yaw_rate;  // along the ground, and seen from above
  double spin_per_yaw;     // turn about the base's own axis, for each radian seen from above
  double pivot;            // how far ahead of the base's origin the machine turns (m)
  double budget;           // how far corrections may move the ZMP (m)
  double angle;            // of the steering
};

struct Reference {
  std::vector<ReferenceSample> samples;
  double step;                                                            // s between samples
  double length;                                                          // of the machine (m)
  double speed, reverse_speed, acceleration, yaw_rate, yaw_acceleration;  // limits
  // The most that the ZMP moves (m) for a unit of forward, sideways and yaw acceleration.
  double shift_ahead, shift_sideways, shift_yaw;

  double heading_gain;  // 1/s
  double turn_lag;      // s by which turning answers later than driving does
  double turn_share;    // of a commanded turn, what the machine is expected to make
  bool has_gyro_loop, is_short_of_power;
  Steering steering;

  double duration() const { return step * (samples.size() - 1); }
  ReferenceSample at(double clock) const;
};

// What the rest of the follower is doing.
struct Mode {
  double hold_at;   // the reference's time that the clock must not pass
  bool arm_moving;  // the clock must then keep real time, as the arm's controller does
  bool stopping;
};

// Runs the reference's clock, slower where the tracks cannot keep up, and corrects speed and turn
// rate. A slower clock keeps every rule: see motion/braking.py.
class Tracker {
 public:
  explicit Tracker(double lag) : lag(lag) {}

  // Forget the last motion, but not what has been learnt about slip and skid.
  void reset(double lag);
  void follow(std::shared_ptr<const Reference> reference, double clock);
  // Move the clock on by `elapsed` s. Then give `observe` a pose, if there is one, and `command`.
  void advance(double elapsed, Mode mode);
  void observe(Pose2 measured);
  // Without `feedback`, corrections fade out.
  Twist command(Mode mode, bool feedback);

  // Whether the base has ended its final approach, and is commanded to stand still.
  bool is_settled() const;
  bool has_reference() const { return reference_ != nullptr; }
  bool base_has_moved() const { return base_has_moved_; }

  // How far (m) the machine is off its plan, beyond any foreseen slide that it has not made.
  double astray() const;

  // Of a commanded turn, what the machine has been making.
  double turn_share() const;
  // The angle (rad) between where the machine points and where it goes, as it has been driving.
  double side_slip() const { return side_slip_; }

  double lag;  // s that the tracks take to answer
  double clock = 0, clock_rate = 1;
  double top_speed = INFINITY;  // m/s, at which the clock holds the plan's speed
  double pace = 1;              // the clock rate that the ground allows, which is reached gently
  double calm = 1;       // the share of its feedback along the path that a rocking machine gets
  Pose2 error;           // of the reference from the machine: ahead, to the left, and in yaw
  double zmp_shift = 0;  // a bound on how far the latest corrections move the ZMP (m)

 private:
  Twist wanted_correction(const ReferenceSample& planned, double speed);
  double wanted_steering(double speed) const;
  double steering_command(double wanted);
  double wanted_waiting(double speed) const;
  double holding_shift(Twist planned, Twist correction) const;
  // Whether the base has ended its approach. It is then braked, wherever it is measured to be.
  bool stands() const;

  std::optional<double> last_yaw_;
  std::shared_ptr<const Reference> reference_;
  double now_ = 0, dt_ = 0;
  // What the machine was told at an instant. The twists are integrals: distance and angle.
  struct Told {
    double time;
    std::shared_ptr<const Reference> reference;
    double clock, waited;
    Twist corrected;
    double turned;
  };
  Told told_at(double time) const;
  Pose2 pose_at(double time) const;
  std::pair<size_t, double> place_of(double time) const;
  void learn(const Told& told, Pose2 change, double turned);
  bool has_gyro_loop() const;

  std::deque<Told> history_;
  Told sent_{}, answered_{};
  Twist disturbance_;  // the speed and turn rate that the machine makes beyond what it is told
  double planned_rate_ = 0, asked_rate_ = 0, made_rate_ = 0;  // rad/s of turning, filtered alike
  double asked_by_planned_ = 0, made_by_planned_ = 0;         // fading integrals of their products
  double turn_factor_ = 0;  // by which commands make up for skid; 0 until the first
  Twist correction_;
  double waiting_ = 0;  // the share of its pace that the clock gives up to a machine that is behind
  double slip_factor_ = 1;  // how much faster than the ground the tracks have to run
  double side_slip_ = 0;    // rad that the machine must crab to hold its line
  double crab_ = 0;         // rad by which it is told to head toward its line
  double filtered_ahead_ = 0;
  double foreseen_ = 0;  // m to the left, by which the plan has lately slid
  double steered_ = 0;           // rad that are added to the plan's steering angle
  std::optional<double> angle_;  // the latest command for that
  bool base_has_moved_ = false, approaching_ = false, arm_moving_ = false;
  double rest_since_ = 0;
};

}  // namespace zmp
