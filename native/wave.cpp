#include "wave.hpp"

#include <algorithm>
#include <limits>

namespace zmp {
namespace {

constexpr int kTries = 3;  // poses that may fail in one cell: a narrow gap suits only some

Pose2 after(Pose2 pose, Pose2 arc, double sign) {
  const double half = sign * arc.yaw / 2, chord = sign * (half ? std::sin(half) / half : 1);
  const double cos = chord * std::cos(pose.yaw + half), sin = chord * std::sin(pose.yaw + half);
  return {pose.x + cos * arc.x - sin * arc.y, pose.y + sin * arc.x + cos * arc.y,
          pose.yaw + 2 * half};
}

}  // namespace

Wave::Wave(Cells cells, int sign) : cells_(cells), sign_(sign), visits_(nullptr, std::free) {
  // Zeros from `calloc` cost no memory until they are touched.
  const double count = cells.rows * cells.columns * cells.headings;
  if (count < std::numeric_limits<std::int32_t>::max())
    visits_.reset(static_cast<Visit*>(std::calloc(count, sizeof(Visit))));
  if (!visits_) throw std::bad_alloc();
}

long Wave::cell_of(Pose2 pose) const {
  const double row = std::floor((pose.x - cells_.west) / cells_.size);
  const double column = std::floor((pose.y - cells_.south) / cells_.size);
  if (!(row >= 0 && row < cells_.rows && column >= 0 && column < cells_.columns) ||
      !std::isfinite(pose.yaw))
    return -1;
  const long headings = cells_.headings, heading = std::lround(pose.yaw / (2 * M_PI) * headings);
  return (row * cells_.columns + column) * headings + (heading % headings + headings) % headings;
}

float Wave::rank(const Offer& offer) const {
  if (!guide_) return offer.cost;
  return offer.cost + inflation_ * guide_->at(after(states[offer.parent].pose, offer.arc, sign_));
}

bool Wave::is_done(const Visit& visit) const { return visit.state || visit.tries >= kTries; }

void Wave::follow(std::shared_ptr<const CostToGo> guide, double inflation) {
  guide_ = std::move(guide), inflation_ = inflation;
  const auto done = [&](const Entry& entry) { return is_done(visits_[entry.cell]); };
  open_.erase(std::remove_if(open_.begin(), open_.end(), done), open_.end());
  for (Entry& entry : open_) entry.rank = rank(offers_[entry.offer]);
  std::make_heap(open_.begin(), open_.end());
}

std::vector<State> Wave::pop(size_t count) {
  std::vector<State> popped;
  std::vector<Entry> waiting;  // for the outcome of another in their cell
  batch_ = batch_ % std::numeric_limits<std::uint16_t>::max() + 1;
  while (popped.size() < count && !open_.empty()) {
    std::pop_heap(open_.begin(), open_.end());
    const Entry entry = open_.back();
    open_.pop_back();
    Visit& visit = visits_[entry.cell];
    if (is_done(visit)) continue;
    if (visit.batch == batch_) {
      waiting.push_back(entry);
      continue;
    }
    visit.batch = batch_, ++visit.tries;
    const auto& [arc, cost, parent] = offers_[entry.offer];
    const State& from = states[parent];
    const Pose2 pose = after(from.pose, arc, sign_);
    popped.push_back({pose, arc, cost, double(parent), from.arm, from.slack});
  }
  for (const Entry& entry : waiting) {
    open_.push_back(entry);
    std::push_heap(open_.begin(), open_.end());
  }
  return popped;
}

void Wave::close(const std::vector<State>& passed, const std::vector<Pose2>& arcs,
                 const std::vector<double>& costs) {
  const size_t first = states.size();
  for (const State& state : passed) {
    states.push_back(state);
    // An end leaves its cell open, so that a small manoeuvre can come back through it.
    if (const long cell = cell_of(state.pose); cell >= 0 && state.parent >= 0)
      visits_[cell].state = states.size();
  }
  for (size_t k = 0; k < arcs.size(); ++k) {
    if (!std::isfinite(costs[k])) continue;
    const size_t parent = first + k / (arcs.size() / passed.size());
    const Pose2 pose = after(states[parent].pose, arcs[k], sign_);
    const long cell = cell_of(pose);
    has_met_the_border |= cell < 0;
    if (cell < 0 || is_done(visits_[cell])) continue;
    const Offer offer{arcs[k], float(states[parent].cost + costs[k]), std::int32_t(parent)};
    open_.push_back({rank(offer), std::int32_t(cell), std::int32_t(offers_.size())});
    std::push_heap(open_.begin(), open_.end());
    offers_.push_back(offer);
  }
}

long Wave::find(Pose2 pose) const {
  for (double turn : {0.0, 2 * M_PI / cells_.headings, -2 * M_PI / cells_.headings})
    for (double east : {0.0, cells_.size, -cells_.size})
      for (double north : {0.0, cells_.size, -cells_.size}) {
        const long cell = cell_of({pose.x + east, pose.y + north, pose.yaw + turn});
        if (cell >= 0 && visits_[cell].state) return visits_[cell].state - 1;
      }
  return -1;
}

}  // namespace zmp
