#include "wave.hpp"

#include <algorithm>
#include <limits>
#include <stdexcept>
#include <tuple>

namespace zmp {

Wave::Wave(Lattice lattice, std::vector<Move> moves, Aim aim)
    : lattice_(std::move(lattice)),
      moves_(std::move(moves)),
      aim_(aim),
      step_x_(lattice_.spacing * std::cos(lattice_.corner.yaw)),
      step_y_(lattice_.spacing * std::sin(lattice_.corner.yaw)),
      visits_(nullptr, std::free) {
  // Zeros from `calloc` cost no memory until they are touched.
  if (lattice_.size() < std::numeric_limits<std::int32_t>::max())
    visits_.reset(static_cast<Visit*>(std::calloc(lattice_.size(), sizeof(Visit))));
  if (!visits_) throw std::bad_alloc();
}

Pose2 Wave::pose_of(long state) const {
  const long headings = lattice_.headings.size(), cell = state / headings;
  const double row = cell / lattice_.columns, column = cell % lattice_.columns;
  return {lattice_.corner.x + row * step_x_ - column * step_y_,
          lattice_.corner.y + row * step_y_ + column * step_x_,
          lattice_.headings[state % headings]};
}

void Wave::open(long state, long parent, double cost, double cost_factor, int arm) {
  if (state < 0 || state >= lattice_.size() || visits_[state].came_from || !std::isfinite(cost))
    return;
  const Pose2 pose = pose_of(state);
  const double east = aim_.sign * (aim_.x - pose.x), north = aim_.sign * (aim_.y - pose.y);
  const double astray = std::abs(wrap(std::atan2(north, east) - pose.yaw));
  const double estimate = aim_.seconds_per_metre * std::sqrt(east * east + north * north) +
                          aim_.seconds_per_radian * astray;
  open_.push_back({std::int32_t(state), std::int32_t(parent), arm, float(cost), float(estimate),
                   float(cost_factor), 0});
}

void Wave::seed(long state, double cost, int arm) { open(state, state, cost, 1, arm); }

std::vector<Candidate> Wave::pop(size_t count, double inflation) {
  const auto is_seen = [&](const Entry& entry) { return visits_[entry.state].came_from != 0; };
  open_.erase(std::remove_if(open_.begin(), open_.end(), is_seen), open_.end());
  for (Entry& entry : open_) entry.rank = entry.cost + inflation * entry.estimate;
  const auto first = open_.end() - std::min(count, open_.size());
  // Ties are broken, so that the result is the same with every standard library.
  std::nth_element(open_.begin(), first, open_.end(), [](const Entry& a, const Entry& b) {
    return std::tie(a.rank, a.state, a.parent) > std::tie(b.rank, b.state, b.parent);
  });
  popped_.assign(first, open_.end());
  open_.erase(first, open_.end());

  // Of several ways into one state, the best stays.
  std::sort(popped_.begin(), popped_.end(), [](const Entry& a, const Entry& b) {
    return std::tie(a.state, a.rank, a.parent) < std::tie(b.state, b.rank, b.parent);
  });
  const auto same_state = [](const Entry& a, const Entry& b) { return a.state == b.state; };
  popped_.erase(std::unique(popped_.begin(), popped_.end(), same_state), popped_.end());
  std::vector<Candidate> candidates;
  for (const Entry& entry : popped_) {
    candidates.push_back(
        {pose_of(entry.state), pose_of(entry.parent), entry.cost_factor, double(entry.arm)});
  }
  return candidates;
}

long Wave::close(const std::vector<Finding>& findings, const Wave& other) {
  if (findings.size() != popped_.size() || other.lattice_.size() != lattice_.size())
    throw std::invalid_argument("the findings or the waves do not match");
  for (size_t k = 0; k < findings.size(); ++k) {
    const bool passed = std::isfinite(findings[k].cost_factor);
    visits_[popped_[k].state] = {passed ? popped_[k].parent + 1 : -1, int(findings[k].arm)};
  }
  const size_t headings = lattice_.headings.size(), ways = moves_.size() / headings;
  long meeting = -1;
  double least = INFINITY;
  for (size_t k = 0; k < findings.size(); ++k) {
    const auto [factor, arm, seconds, turn_price] = findings[k];
    if (!std::isfinite(factor)) continue;
    const long state = popped_[k].state;
    const double cost = popped_[k].cost + seconds;
    if (other.visits_[state].came_from > 0 && cost < least) meeting = state, least = cost;
    for (size_t way = 0; way < ways; ++way) {
      const Move& move = moves_[state % headings * ways + way];
      open(state + long(move.offset), state,
           cost + move.seconds * factor + move.radians * turn_price, factor, arm);
    }
  }
  return meeting;
}

std::vector<Waypoint> Wave::trail(long state) const {
  if (state < 0 || state >= lattice_.size() || visits_[state].came_from <= 0)
    throw std::invalid_argument("the wave has not passed that state");
  std::vector<Waypoint> waypoints;
  for (long last = -1; state != last; last = state, state = visits_[state].came_from - 1)
    waypoints.push_back({pose_of(state), double(visits_[state].arm)});
  return waypoints;
}

}  // namespace zmp
