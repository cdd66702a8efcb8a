#include "soil_model.hpp"

#include <algorithm>

#include "tipping.hpp"

namespace zmp {
namespace {

constexpr double kEngineTime = 0.1;     // s in which a pump's regulator feels a change of load
constexpr double kDampingRatio = 0.25;  // of heave, with every contact down
constexpr float kShearModulus = 0.025;  // m, in Janosi and Hanamoto's law
constexpr float kFullShear = 4 * kShearModulus;  // at 98 % of its strength, soil just slides
constexpr float kSliding = 0.06;          // m/s of slip, above which it alone sets the direction
constexpr float kShearRelaxation = 0.02;  // s; damps a standing machine's sway on its shear
constexpr float kAcrossShare = 0.8;       // of the friction along the belt

constexpr double kLongestStep = 0.005;    // s
constexpr double kRadiansPerStep = 0.35;  // of the heave mode, which is the fastest
constexpr double kSoilRange = 0.02;  // of the half length, after which a contact reads its soil anew
constexpr float kNowhere = -1e3;     // m, of the ground of a contact that has yet to meet any

constexpr double kTrustedBarrier = 0.75;  // the share of it that `tipping` is surely good for

constexpr double kSetDownDrag = 6.0;  // 1/s, so that it finds its contacts without a bounce
constexpr double kLongestSetDown = 8.0, kShortestSetDown = 0.6;  // s
constexpr double kAtRest = 1e-8;                                 // m of kinetic height

// 1 - exp(-x), to within 0.002, at a fraction of the cost.
Floats mobilised(Floats x) {
  return 1 - 1 / (1 + x * (1 + x * (0.5f + x * (1.0f / 6 + x * (0.03f + x * 0.02f)))));
}

// A bicubic's derivatives by u and v, and its value.
inline Vectors bicubic_at(const Floats (&terms)[4][4], Floats u, Floats v) {
  Vectors found{};
  for (int power = 3; power >= 0; --power) {
    const auto& [a, b, c, d] = terms[power];
    found.x = found.x * u + found.z;
    found.y = found.y * u + ((3 * d * v + 2 * c) * v + b);
    found.z = found.z * u + (((d * v + c) * v + b) * v + a);
  }
  return found;
}

// Send a command, with when it will arrive, and take those that have by `now`.
template <typename Command>
void pass_on(std::deque<std::pair<double, Command>>& line, std::pair<double, Command> sent,
             double now, Command& arrived) {
  line.push_back(sent);
  for (; !line.empty() && line[0].first < now; line.pop_front()) arrived = line[0].second;
}

}  // namespace

MassDistribution between(const MassDistribution& from, const MassDistribution& to, double share) {
  const auto mix = [share](Vec3 a, Vec3 b) { return a + share * (b - a); };
  return {mix(from.centre, to.centre),
          mix(from.centre_rate, to.centre_rate),
          {mix(from.inertia.x, to.inertia.x), mix(from.inertia.y, to.inertia.y),
           mix(from.inertia.z, to.inertia.z)},
          mix(from.arm_momentum, to.arm_momentum),
          from.bend + share * (to.bend - from.bend),
          mix(from.centre_per_bend, to.centre_per_bend),
          mix(from.momentum_per_bend, to.momentum_per_bend)};
}

SoilModel::SoilModel(const HeightField& ground, const Undercarriage& undercarriage,
                     DriveResponse response, Soil soil, double mass, const MassDistribution& body,
                     Vec3 position, const Mat3& rotation, double step_share)
    : ground_(&ground),
      undercarriage_(&undercarriage),
      response_(response),
      soil_(soil),
      mass_(mass),
      given_(body),
      body_(body),
      rotation_(rotation),
      blocks_((undercarriage.contacts.size() + kLanes - 1) / kLanes, Block{}),
      datum_(position) {
  for (size_t k = 0; k < undercarriage.contacts.size(); ++k) {
    const Contact& contact = undercarriage.contacts[k];
    const int lane = k % kLanes, along = k % undercarriage.strip_length;
    Block& block = blocks_[k / kLanes];
    block.x[lane] = contact.x, block.y[lane] = contact.y;
    block.area[lane] = contact.area, block.per_length[lane] = 1 / contact.length;
    block.on_left[lane] = -(contact.y > undercarriage.middle_y);
    block.is_first[lane] = -(along == 0);
    block.is_last[lane] = -(along == undercarriage.strip_length - 1);
    block.west[lane] = block.terms[0][0][lane] = kNowhere;
    take_soil(block, lane, position.x, position.y);
  }
  shear_.fill(std::vector<float>(blocks_.size() * kLanes + 2));
  next_shear_ = shear_;
  const double stiffness = undercarriage.stiffness_on(soil.stiffness);
  const double heave = std::sqrt(stiffness * undercarriage.area / mass);  // rad/s
  longest_step_ = step_share * std::min(kLongestStep, kRadiansPerStep / heave);
  body_.centre_rate = body_.arm_momentum = {};
  wanted_angle_ = angle_ = body.bend;
  cos_angle_ = std::cos(angle_), sin_angle_ = std::sin(angle_);
  set_down(position, std::atan2(rotation.x.y, rotation.x.x));
  body_ = body;
  velocity_ = rotation_ * body.centre_rate;
  angular_momentum_ = rotation_ * body.arm_momentum;
}

inline SoilModel::Treads SoilModel::treads_of(const Block& block, float left_belt,
                                              float right_belt) const {
  const Steering& steering = response_.steering;
  const Floats none{}, one = 1 + none;
  Treads treads{block.x,
                block.y,
                one,
                none,
                none,
                none,
                block.on_left ? left_belt + none : right_belt + none};
  if (!steering.is_steered()) return treads;
  auto& [x, y, cos, sin, moving_x, moving_y, belt] = treads;
  const float rear = steering.rear, rate = angle_rate_, speed = (left_belt + right_belt) / 2;
  const float lever = rear * cos_angle_ + steering.front;
  const float turn_rate = (speed * sin_angle_ - steering.front * rate) / lever;
  const Truths in_front = block.x > (steering.has_hinge() ? rear : rear / 2);
  if (steering.has_hinge()) {
    cos = in_front ? cos_angle_ + none : one, sin = in_front ? sin_angle_ + none : none;
    x = rear + cos * (block.x - rear) - sin * block.y, y = sin * (block.x - rear) + cos * block.y;
    moving_x = in_front ? -rate * y : none, moving_y = in_front ? rate * (x - rear) : none;
  } else {
    // Each front wheel is square to the line from the centre of the turn.
    const Floats ahead = lever - sin_angle_ * y, left = sin_angle_ * x;
    const Floats size = root(ahead * ahead + left * left);
    cos = in_front ? ahead / size : one, sin = in_front ? left / size : none;
  }
  // Each wheel is driven at the speed at which it would roll.
  belt = cos * (speed - turn_rate * y + moving_x) + sin * (turn_rate * x + moving_y);
  return treads;
}

void SoilModel::steer(double dt) {
  const Steering& steering = response_.steering;
  const double rate = (wanted_angle_ - angle_) / std::max(steering.lag, dt);
  angle_rate_ = std::clamp(rate, -steering.rate, steering.rate);
  angle_ += angle_rate_ * dt;
  cos_angle_ = std::cos(angle_), sin_angle_ = std::sin(angle_);
}

void SoilModel::take_body(const MassDistribution& body) {
  given_ = body_ = body;
  if (!response_.steering.has_hinge()) return;
  body_.centre += (angle_ - body.bend) * body.centre_per_bend;
  body_.centre_rate += angle_rate_ * body.centre_per_bend;
  body_.arm_momentum += angle_rate_ * body.momentum_per_bend;
}

Vec3 SoilModel::lengthways() const {
  const Steering& steering = response_.steering;
  if (!steering.has_hinge()) return {1, 0, 0};
  return unit({steering.rear + steering.front * cos_angle_, steering.front * sin_angle_, 0});
}

void SoilModel::set_down(Vec3 place, double yaw) {
  double deepest = 0;
  for (Block& block : blocks_) {
    const Treads treads = treads_of(block, 0, 0);
    const Vectors offsets = treads.x * spread(rotation_.x) + treads.y * spread(rotation_.y);
    // Springs begin as they are under the empty machine.
    const Floats depth = touch(block, spread(place - datum_) + offsets).depth;
    for (int lane = 0; lane < kLanes; ++lane)
      if (block.area[lane] > 0) deepest = std::max<double>(deepest, depth[lane]);
  }
  centre_ = place + Vec3{0, 0, deepest / rotation_.z.z} + rotation_ * body_.centre;
  const double dt = longest_step_, kept = std::exp(-kSetDownDrag * dt);
  double quiet = 0;
  for (double time = 0; time < kLongestSetDown && quiet < kShortestSetDown; time += dt) {
    step(dt, 0, 0);
    scale_velocity(kept);
    // The given pose is where a settled machine was measured, so it must not creep away.
    rotation_ = turned(rotation_, {0, 0, wrap(yaw - pose().yaw)});
    const Vec3 crept = position() - place;
    centre_ = centre_ - Vec3{crept.x, crept.y, 0};
    quiet = kinetic_height() < kAtRest ? quiet + dt : 0;
    if (is_tipping()) break;
  }
}

std::array<double, 2> SoilModel::belt_speeds(Twist twist) const {
  if (response_.steering.is_steered()) twist.turn_rate = 0;
  const double difference = twist.turn_rate * undercarriage_->half_gauge * response_.separation;
  std::array<double, 2> speeds{twist.speed - difference, twist.speed + difference};
  double power = 0;
  for (int side : {0, 1}) {
    if (std::abs(speeds[side]) < response_.deadband) speeds[side] = 0;
    power += std::abs(speeds[side]) *
             (std::abs(thrust_[side]) + response_.rolling_resistance * mass_ * kGravity);
  }
  if (power > response_.power)
    for (double& speed : speeds) speed *= response_.power / power;
  return speeds;
}

template <typename Belts>
void SoilModel::run(const MassDistribution& body, double seconds, Belts belts) {
  const int steps = static_cast<int>(std::ceil(seconds / longest_step_ - 1e-9));
  const MassDistribution before = given_;
  for (int k = 1; k <= steps; ++k) {
    const auto [left, right] = belt_speeds(belts(seconds / steps));
    step(seconds / steps, left, right);
    if (response_.steering.is_steered()) steer(seconds / steps);
    take_body(between(before, body, static_cast<double>(k) / steps));
  }
}

void SoilModel::receive(Twist command, double seconds) {
  pass_on(on_the_way_, {time_ + response_.delay, command}, time_ + seconds / 2, arrived_);
  if (const Steering& steering = response_.steering; steering.is_steered()) {
    const double angle = std::clamp(command.angle, -steering.max_angle, steering.max_angle);
    pass_on(angles_on_the_way_, {time_ + steering.delay, angle}, time_ + seconds / 2,
            wanted_angle_);
  }
  time_ += seconds;
}

void SoilModel::lag_behind(double dt) {
  const double share = response_.lag > 0 ? 1 - std::exp(-dt / response_.lag) : 1;
  lagged_.speed += share * (arrived_.speed - lagged_.speed);
  lagged_.turn_rate += share * (arrived_.turn_rate - lagged_.turn_rate);
}

void SoilModel::was_told(Twist command, double seconds) {
  receive(command, seconds);
  lag_behind(seconds);
}

void SoilModel::drive(Twist command, const MassDistribution& body, double seconds) {
  receive(command, seconds);
  run(body, seconds, [&](double dt) {
    lag_behind(dt);
    if (arrived_.speed == 0 && arrived_.turn_rate == 0) {  // the brakes close
      gyro_integral_ = 0;
      return lagged_;
    }
    const double error = lagged_.turn_rate - spin().z, most = response_.most_integral;
    gyro_integral_ = std::clamp(gyro_integral_ + response_.gyro_integral * error * dt, -most, most);
    return Twist{lagged_.speed,
                 lagged_.turn_rate + response_.gyro_proportional * error + gyro_integral_};
  });
}

void SoilModel::hold(const MassDistribution& body, double seconds) {
  on_the_way_.clear(), angles_on_the_way_.clear();
  wanted_angle_ = angle_;
  arrived_ = lagged_ = {};
  gyro_integral_ = 0;
  run(body, seconds, [](double) { return Twist{}; });
}

void SoilModel::take_soil(Block& block, int lane, double x, double y) const {
  const double own = soil_.stiffnesses ? soil_.stiffnesses->nearest(x, y) : soil_.stiffness;
  const double stiffness = undercarriage_->stiffness_on(own);
  block.soil_stiffness[lane] = own, block.stiffness[lane] = stiffness;
  block.damping[lane] = 2 * kDampingRatio * std::sqrt(stiffness * mass_ / undercarriage_->area);
  const double friction = soil_.frictions ? soil_.frictions->nearest(x, y) : soil_.friction;
  block.friction[lane] = std::max(friction, least_friction_);
  block.soil_x[lane] = x - datum_.x, block.soil_y[lane] = y - datum_.y;
}

// `places` are from the datum. Over unknown ground, the last known plane goes on.
void SoilModel::take_cell(Block& block, int lane, Vectors places) const {
  const HeightField& ground = *ground_;
  const double x = datum_.x + places.x[lane], y = datum_.y + places.y[lane];
  const double row = (x - ground.origin_x) * ground.per_x, u = row - std::floor(row);
  const double column = (y - ground.origin_y) * ground.per_y, v = column - std::floor(column);
  double terms[4][4];
  if (ground.bicubic(x, y, terms)) {
    terms[0][0] -= datum_.z;
  } else {
    const Vectors last = bicubic_at(block.terms, (places.x - block.west) * float(ground.per_x),
                                    (places.y - block.south) * float(ground.per_y));
    std::fill_n(terms[0], 16, 0.0);
    terms[0][0] = last.z[lane] - u * last.x[lane] - v * last.y[lane];
    terms[1][0] = last.x[lane], terms[0][1] = last.y[lane];
  }
  block.west[lane] = places.x[lane] - u / ground.per_x;
  block.south[lane] = places.y[lane] - v / ground.per_y;
  for (int i = 0; i < 4; ++i)
    for (int j = 0; j < 4; ++j) block.terms[i][j][lane] = terms[i][j];
}

inline SoilModel::Touch SoilModel::touch(Block& block, Vectors places) const {
  const float per_x = ground_->per_x, per_y = ground_->per_y;
  Floats u = (places.x - block.west) * per_x, v = (places.y - block.south) * per_y;
  if (const Truths left = ((u < 0) | (u > 1) | (v < 0) | (v > 1)) & (block.area > 0); any(left)) {
    for (int lane = 0; lane < kLanes; ++lane)
      if (left[lane]) take_cell(block, lane, places);
    u = (places.x - block.west) * per_x, v = (places.y - block.south) * per_y;
  }
  if (soil_.frictions) {
    const Floats east = places.x - block.soil_x, north = places.y - block.soil_y;
    const float range = kSoilRange * undercarriage_->half_length;
    const Truths moved = east * east + north * north > range * range;
    for (int lane = any(moved) ? 0 : kLanes; lane < kLanes; ++lane)
      if (moved[lane]) take_soil(block, lane, datum_.x + places.x[lane], datum_.y + places.y[lane]);
  }
  const Vectors ground = bicubic_at(block.terms, u, v);
  const Floats rise_x = ground.x * per_x, rise_y = ground.y * per_y;
  const Floats upright = 1 / root(1 + rise_x * rise_x + rise_y * rise_y);
  return {(ground.z - places.z) * upright, {-rise_x * upright, -rise_y * upright, upright}};
}

void SoilModel::move_datum(Vec3 datum) {
  const Vectors by = spread(datum - datum_);
  for (Block& block : blocks_) {
    block.west -= by.x, block.south -= by.y, block.terms[0][0] -= by.z;
    block.soil_x -= by.x, block.soil_y -= by.y;
  }
  datum_ = datum;
}

ZMP_HOT void SoilModel::step(double dt, double left_belt, double right_belt) {
  if (norm(centre_ - datum_) > undercarriage_->half_length) move_datum(centre_);
  const Vectors turning = spread(rotation_ * spin()), up = spread(rotation_.z);
  const Vectors origin = spread(position() - centre_ - undercarriage_->sag * rotation_.z);
  const Vectors moving = spread(velocity_ - rotation_ * body_.centre_rate);
  const Vectors ahead = spread(rotation_.x), left = spread(rotation_.y);
  const Vectors centre = spread(centre_ - datum_);
  const float seconds = dt;
  const bool is_steered = response_.steering.is_steered();
  const bool has_engine = std::isfinite(response_.power), has_pull = std::isfinite(response_.pull);
  const bool is_sprung = undercarriage_->is_sprung();
  const float give = undercarriage_->give, most_drive = response_.pull / std::max(bearing_, 1.0f);
  Vectors pushes{}, moments{};
  Floats thrusts[2] = {}, bearing{};

  for (size_t number = 0; number < blocks_.size(); ++number) {
    Block& block = blocks_[number];
    const Treads treads = treads_of(block, left_belt, right_belt);
    Vectors lever = origin + treads.x * ahead + treads.y * left;
    const auto [depth, normal] = touch(block, centre + lever);
    // The springs take their share of that depth, so the ground bears that much higher up.
    if (is_sprung) lever = lever + (give * block.stiffness * larger(depth, Floats{})) * up;
    const Floats belt = treads.belt;
    Vectors velocity = moving + cross(turning, lever), heading = ahead;
    if (is_steered) {
      velocity = velocity + treads.moving_x * ahead + treads.moving_y * left;
      heading = treads.cos * ahead + treads.sin * left;
    }
    const Floats rise = dot(heading, normal);
    const Vectors along = (1 + rise * rise / 2) * (heading - rise * normal);
    const Vectors across = cross(normal, along);
    const Floats slip[2] = {dot(velocity, along) - belt, dot(velocity, across)};

    // Soil enters at the belt's leading end unsheared, and carries its shear toward the other.
    const Floats renewal = larger(belt, -belt) * seconds * block.per_length;
    const Floats kept = depth > 0 ? 1 / (1 + renewal) : 0;
    const size_t first = 1 + number * kLanes;
    Floats shear[2];
    for (int axis : {0, 1}) {
      const float* own = &shear_[axis][first];
      const Floats upstream =
          belt >= 0 ? (block.is_last ? 0 : load(own + 1)) : (block.is_first ? 0 : load(own - 1));
      shear[axis] = (load(own) + slip[axis] * seconds + renewal * upstream) * kept;
    }
    const Floats size = root(shear[0] * shear[0] + shear[1] * shear[1]);
    const Floats held = kFullShear / larger(size, kFullShear + Floats{});
    for (int axis : {0, 1}) store(&next_shear_[axis][first], shear[axis] *= held);

    // The stress opposes the slip. Where nothing slips, it opposes the shear that is left.
    const Floats sliding = root(slip[0] * slip[0] + slip[1] * slip[1]);
    const Floats memory = kShearRelaxation + sliding * (kShearModulus / (kSliding * kSliding));
    const Floats way_x = shear[0] + memory * slip[0], way_y = shear[1] + memory * slip[1];
    const Floats grip = block.friction * mobilised(size * (1 / kShearModulus)) /
                        root(way_x * way_x + way_y * way_y + 1e-24f);
    Floats held_back = grip * way_x;
    if (has_pull) {  // a belt drives no harder than its motor can, however it may brake
      held_back = belt > 0 ? larger(held_back, -most_drive + Floats{}) : held_back;
      held_back = belt < 0 ? -larger(-held_back, -most_drive + Floats{}) : held_back;
    }
    const Vectors drag = held_back * along + (kAcrossShare * grip * way_y) * across;
    const Floats pressure =
        larger(block.stiffness * depth - block.damping * dot(velocity, normal), Floats{});
    const Floats borne = depth > 0 ? pressure * block.area : 0;
    const Vectors push = borne * (normal - drag);
    pushes = pushes + push, bearing += borne;
    if (has_engine) {
      const Floats thrust = dot(push, along);
      thrusts[0] += block.on_left ? thrust : 0;
      thrusts[1] += block.on_left ? 0 : thrust;
    }
    moments = moments + cross(lever, push);
  }
  for (int side = has_engine ? 0 : 2; side < 2; ++side) {
    double thrust = 0;
    for (int lane = 0; lane < kLanes; ++lane) thrust += thrusts[side][lane];
    thrust_[side] += dt / kEngineTime * (thrust - thrust_[side]);
  }
  bearing_ = 0;
  for (int lane = 0; has_pull && lane < kLanes; ++lane) bearing_ += bearing[lane];
  std::swap(shear_, next_shear_);
  const Vec3 force = (mass_ * kGravity) * down_ + sum(pushes), moment = sum(moments);

  // Semi-implicit Euler, which adds no energy to an oscillation.
  velocity_ += (dt / mass_) * force;
  angular_momentum_ += dt * moment;
  centre_ += dt * velocity_;
  rotation_ = turned(rotation_, dt * (rotation_ * spin()));
}

void SoilModel::set_moving(Twist twist) {
  velocity_ += rotation_ * Vec3{twist.speed, 0, 0};
  jolt({0, 0, twist.turn_rate});
  arrived_ = lagged_ = twist;
  if (!response_.steering.has_hinge()) wanted_angle_ = angle_ = twist.angle;
}

void SoilModel::jolt(Vec3 turning) {
  velocity_ += rotation_ * cross(turning, body_.centre);
  angular_momentum_ += rotation_ * (body_.inertia * turning);
}

void SoilModel::scale_velocity(double factor) {
  const Vec3 arm_velocity = rotation_ * body_.centre_rate;
  const Vec3 arm_momentum = rotation_ * body_.arm_momentum;
  velocity_ = arm_velocity + factor * (velocity_ - arm_velocity);
  angular_momentum_ = arm_momentum + factor * (angular_momentum_ - arm_momentum);
}

void SoilModel::raise_friction(double friction) {
  least_friction_ = friction;
  for (size_t number = 0; number < blocks_.size(); ++number) {
    Floats& own = blocks_[number].friction;
    const Floats raised = larger(own, float(friction) + Floats{});
    // Less shear now holds the same force, so that the change itself pushes nothing.
    for (auto& shear : shear_) {
      float* first = &shear[1 + number * kLanes];
      store(first, load(first) * own / raised);
    }
    own = raised;
  }
}

void SoilModel::lean_gravity(double angle) {
  const Vec3 offset = weight_offset();
  const bool to_an_end = (1 - std::abs(offset.x)) * undercarriage_->half_length <
                         (1 - std::abs(offset.y)) * undercarriage_->half_width;
  const Vec3 ahead = lengthways(), left{-ahead.y, ahead.x, 0};
  const Vec3 outward = rotation_ * (to_an_end ? std::copysign(1, offset.x) * ahead
                                              : std::copysign(1, offset.y) * left);
  down_ = unit(down_ + std::tan(angle) * unit(outward - dot(outward, down_) * down_));
}

Pose2 SoilModel::pose() const {
  const Vec3 place = position();
  return {place.x, place.y, std::atan2(rotation_.x.y, rotation_.x.x)};
}

Vec3 SoilModel::spin() const {
  return solve(body_.inertia, transposed_times(rotation_, angular_momentum_) - body_.arm_momentum);
}

Vec3 SoilModel::base_velocity() const {
  return transposed_times(rotation_, velocity_) - body_.centre_rate - cross(spin(), body_.centre);
}

double SoilModel::kinetic_height() const {
  const Vec3 turning = spin(), moving = velocity_ - rotation_ * body_.centre_rate;
  return (dot(moving, moving) + dot(turning, body_.inertia * turning) / mass_) / (2 * kGravity);
}

Vec3 SoilModel::weight_offset() const {
  const Vec3 down = transposed_times(rotation_, down_);
  const Vec3 foot = body_.centre + (body_.centre.z / std::max(-down.z, 1e-3)) * down;
  // A bent machine is shorter and narrower, along the line that joins its axles.
  const Vec3 ahead = lengthways();
  const double shorter = response_.steering.wheelbase() * (1 - ahead.x) / 2;
  const double along = dot(foot, ahead), across = cross(ahead, foot).z;
  return {(along - undercarriage_->middle_x + shorter) / (undercarriage_->half_length - shorter),
          (across - undercarriage_->middle_y) / (undercarriage_->half_width * ahead.x), 0};
}

bool SoilModel::is_far_from_tipping(double energy_factor, double lean) const {
  if (norm(body_.centre_rate) + norm(body_.arm_momentum) > 0) return false;
  if (response_.steering.has_hinge()) return false;  // `tipping` knows only a straight machine
  const Stance stance{body_.centre, position(), rotation_};
  Tipping rest;
  double softest = soil_.stiffness;
  for (const Block& block : blocks_)
    for (int lane = 0; lane < kLanes; ++lane)
      if (block.area[lane] > 0) softest = std::min<double>(softest, block.soil_stiffness[lane]);
  tipping(*ground_, *undercarriage_, softest, mass_, &stance, 1, &rest);
  const Vec3 moving = transposed_times(rotation_, velocity_), turning = spin();
  const double height = body_.centre.z;
  for (int way = 0; way < 4; ++way) {
    const int axis = way % 2;
    // Bumps turn some of any motion aside. The worst pivot is right under the centre of mass.
    const double speed = std::max(std::abs(axis ? moving.y : moving.x), norm(moving) / 2);
    const double gyration = (axis ? body_.inertia.x.x : body_.inertia.y.y) / mass_;
    const double momentum = speed * height + gyration * std::abs(axis ? turning.x : turning.y);
    const double kinetic = momentum * momentum / (height * height + gyration) / (2 * kGravity);
    // It may be in the middle of a swing, and have that height to fall.
    const double potential =
        std::abs(rest.tilt[axis]) * std::max(rest.margin[axis], rest.margin[axis + 2]);
    const double needed = energy_factor * kinetic + potential + 2 * lean * rest.margin[way];
    if (!(needed < kTrustedBarrier * rest.barrier[way] && lean * height < rest.margin[way] / 4))
      return false;
  }
  return true;
}

bool SoilModel::is_tipping() const {
  const Vec3 offset = weight_offset();
  return !(std::abs(offset.x) < 1 && std::abs(offset.y) < 1);
}

}  // namespace zmp
