// The machine on soil: one rigid body with a prescribed arm, on belts that sink and shear.
// docs/soil.md states the model.
#pragma once

#include <array>
#include <deque>
#include <utility>
#include <vector>

#include "geometry.hpp"
#include "height_field.hpp"
#include "undercarriage.hpp"

namespace zmp {

struct Soil {
  double stiffness;  // N/m^3
  double friction;   // along the belt
  // Where either differs from place to place. `stiffness` is then the most that there is.
  const HeightField *stiffnesses = nullptr, *frictions = nullptr;
};

// How the tracks answer: see zmp_planner/model/vehicle/response.py.
struct DriveResponse {
  double delay, lag;                                       // s
  double gyro_proportional, gyro_integral, most_integral;  // 1, 1/s and rad/s
  double separation, deadband, power, rolling_resistance;  // 1, m/s, W and a share of the weight
  double pull;                                             // N, the most tractive force
  Steering steering;
};

// How the arm and load are placed and moving, in the base frame. SI units.
struct MassDistribution {
  Vec3 centre, centre_rate;  // of mass
  Mat3 inertia;              // about the centre of mass
  Vec3 arm_momentum;         // angular, about the same, that the joints alone give
  // The hinge's angle in all that, and what each rad/s of it would add to the two rates.
  double bend;
  Vec3 centre_per_bend, momentum_per_bend;
};

MassDistribution between(const MassDistribution& from, const MassDistribution& to, double share);

class SoilModel {
 public:
  // Set down at rest, with its base frame's origin and heading where they are given.
  // `step_share` scales the time step, to show that results do not depend on it.
  SoilModel(const HeightField& ground, const Undercarriage& undercarriage, DriveResponse response,
            Soil soil, double mass, const MassDistribution& body, Vec3 position,
            const Mat3& rotation, double step_share = 1);

  // Run for `seconds`, while the arm changes steadily to `body`. The tracks answer `command`
  // as their response has it.
  void drive(Twist command, const MassDistribution& body, double seconds);
  // The same, with both belts standing still.
  void hold(const MassDistribution& body, double seconds);

  // Go on as if it had been driving steadily.
  void set_moving(Twist twist);
  // Put a command on its way to the tracks, as one that was given `seconds` before the next.
  void was_told(Twist command, double seconds);
  void scale_velocity(double factor);
  // From now on the soil has this coefficient of friction, wherever it had less.
  void raise_friction(double friction);
  // Add a spin (rad/s, in the base frame) about the base's origin.
  void jolt(Vec3 turning);
  void shift_left(double distance) { centre_ += distance * rotation_.y; }
  // Lean gravity by `angle` (rad) toward the side that the weight is nearest to.
  void lean_gravity(double angle);

  Vec3 position() const { return centre_ - rotation_ * body_.centre; }
  const Mat3& rotation() const { return rotation_; }
  Pose2 pose() const;
  double steering_angle() const { return angle_; }
  double steering_rate() const { return angle_rate_; }
  Vec3 spin() const;           // in the base frame
  Vec3 base_velocity() const;  // of the base frame's origin, in the base frame
  // Kinetic energy over weight (m), leaving out the arm's own.
  double kinetic_height() const;
  // Whether the centre of mass hangs beyond the undercarriage, so that nothing brings it back.
  bool is_tipping() const;
  // Whether it has too little energy for a lock to tip it, even at `energy_factor` times as much
  // and with gravity leant by `lean` (rad). This errs toward no, and is quick.
  bool is_far_from_tipping(double energy_factor, double lean) const;

 private:
  // Contacts, one in each lane. Spare lanes have no area.
  struct alignas(sizeof(Floats)) Block {
    Floats x, y, area, per_length;
    Truths on_left, is_first, is_last;  // of its strip, from the back
    // The cell that each is in: its corner and its bicubic, both from `datum_`.
    Floats west, south, terms[4][4];
    Floats soil_stiffness, friction;
    Floats stiffness, damping;  // with any springs
    Floats soil_x, soil_y;  // where those were read, from `datum_`
  };

  struct Touch {
    Floats depth;
    Vectors normal;  // of the ground
  };

  // Contacts in the base frame: where they are, which way they roll, how a hinge moves them,
  // and their belt's speed.
  struct Treads {
    Floats x, y, cos, sin, moving_x, moving_y, belt;
  };

  Treads treads_of(const Block& block, float left_belt, float right_belt) const;
  void receive(Twist command, double seconds);
  void lag_behind(double dt);
  void steer(double dt);
  void take_body(const MassDistribution& body);
  // From the rear axle to the front one, as a unit vector in the base frame.
  Vec3 lengthways() const;
  void set_down(Vec3 position, double yaw);
  template <typename Belts>
  void run(const MassDistribution& body, double seconds, Belts belts);
  std::array<double, 2> belt_speeds(Twist twist) const;
  void step(double dt, double left_belt, double right_belt);
  void take_soil(Block& block, int lane, double x, double y) const;
  void take_cell(Block& block, int lane, Vectors places) const;
  Touch touch(Block& block, Vectors places) const;
  void move_datum(Vec3 datum);
  // Where gravity drops the centre of mass, as shares of the half length and the half width.
  Vec3 weight_offset() const;

  const HeightField* ground_;
  const Undercarriage* undercarriage_;
  DriveResponse response_;
  Soil soil_;
  double mass_, longest_step_;
  MassDistribution given_, body_;  // as the caller has it, and with the hinge as it is here
  Vec3 down_{0, 0, -1};
  Vec3 centre_, velocity_, angular_momentum_;  // of and about the centre of mass, in the map
  Mat3 rotation_;
  std::vector<Block> blocks_;
  Vec3 datum_;  // kept near the machine, so that floats are fine enough
  // Shear (m) along and across each contact, with a spare value at each end; and the next.
  std::array<std::vector<float>, 2> shear_, next_shear_;
  double time_ = 0;
  std::deque<std::pair<double, Twist>> on_the_way_;  // commands, by when they arrive
  Twist arrived_, lagged_;
  double gyro_integral_ = 0;
  std::deque<std::pair<double, double>> angles_on_the_way_;
  double wanted_angle_ = 0, angle_ = 0, angle_rate_ = 0;
  float cos_angle_ = 1, sin_angle_ = 0;
  double least_friction_ = 0;
  float bearing_ = 0;               // N, the ground's whole push along its normals
  std::array<double, 2> thrust_{};  // N, of the left and the right belt, as the engine feels it
};

}  // namespace zmp
