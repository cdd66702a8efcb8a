#include "lattice.hpp"

#include <algorithm>
#include <queue>

namespace zmp {
namespace {

constexpr int kTile = Lattice::kTile, kHeadings = Lattice::kHeadings, kNodes = Lattice::kNodes;
constexpr double kTurn = 2 * M_PI / kHeadings;
// The cell that lies ahead, for each heading.
constexpr int kAhead[kHeadings][2] = {{1, 0},  {2, 1},  {1, 1},  {1, 2},   {0, 1},   {-1, 2},
                                      {-1, 1}, {-2, 1}, {-1, 0}, {-2, -1}, {-1, -1}, {-1, -2},
                                      {0, -1}, {1, -2}, {1, -1}, {2, -1}};
constexpr double kBeyondTarget = 1.5;  // times the seconds to a target, as far as it goes on

int turned(int heading, int by) { return (heading + by) & (kHeadings - 1); }

struct Cell {
  int row, column, heading;
};

Cell cell_of(const Lattice& lattice, int node) {
  const int tile = lattice.tiles[node / kNodes], within = node % kNodes / kHeadings;
  return {tile / lattice.tile_columns * kTile + within / kTile,
          tile % lattice.tile_columns * kTile + within % kTile, node % kHeadings};
}

int nearest_node(const Lattice& lattice, Pose2 pose) {
  return lattice.node_at(std::lround((pose.x - lattice.west) / lattice.size),
                         std::lround((pose.y - lattice.south) / lattice.size),
                         turned(std::lround(wrap(pose.yaw) / kTurn), 0));
}

}  // namespace

Lattice::Lattice(double west, double south, double size, int tile_rows, int tile_columns)
    : west(west),
      south(south),
      size(size),
      tile_rows(tile_rows),
      tile_columns(tile_columns),
      slots(size_t(tile_rows) * tile_columns, -1) {}

void Lattice::fill(int tile, const Prices* prices) {
  if (slots[tile] < 0) {
    slots[tile] = tiles.size();
    tiles.push_back(tile);
    nodes.resize(nodes.size() + kNodes);
  }
  for (int k = 0; k < kNodes; ++k) {
    const auto [ahead, back, bend, on_spot] = prices[k];
    nodes[slots[tile] * kNodes + k] = {float(ahead), float(back), float(bend), float(on_spot)};
  }
}

int Lattice::tile_of(int row, int column) const {
  if (row < 0 || column < 0 || row >= tile_rows * kTile || column >= tile_columns * kTile)
    return -1;
  return row / kTile * tile_columns + column / kTile;
}

int Lattice::node_at(int row, int column, int heading) const {
  const int tile = tile_of(row, column);
  if (tile < 0 || slots[tile] < 0) return -1;
  return slots[tile] * kNodes + (row % kTile * kTile + column % kTile) * kHeadings + heading;
}

template <typename Visit>
void CostToGo::around(Pose2 pose, Visit visit) const {
  const Lattice& lattice = *lattice_;
  const double x = (pose.x - lattice.west) / lattice.size,
               y = (pose.y - lattice.south) / lattice.size, turns = wrap(pose.yaw) / kTurn;
  if (!(std::abs(x) < 1e8 && std::abs(y) < 1e8 && std::isfinite(turns))) return;
  for (int corner = 0; corner < 8; ++corner) {
    const int row = std::floor(x) + (corner & 1), column = std::floor(y) + (corner >> 1 & 1),
              heading = std::floor(turns) + (corner >> 2);
    const int node = lattice.node_at(row, column, turned(heading, 0));
    // The lattice may have grown since.
    if (node < 0 || node >= int(seconds_.size())) continue;
    const Lattice::Node& prices = lattice.nodes[node];
    const double away = std::sqrt((x - row) * (x - row) + (y - column) * (y - column));
    const double seconds =
        away * lattice.size * prices.ahead + std::abs(turns - heading) * kTurn * prices.bend;
    visit(Link{node, factors_[node] * seconds});
  }
}

CostToGo::CostToGo(std::shared_ptr<const Lattice> shared, const std::vector<Source>& sources,
                   int sign, const std::vector<Pose2>& tried, const std::vector<Pose2>& targets)
    : rim(shared->slots.size(), kUnreached),
      lattice_(std::move(shared)),
      seconds_(lattice_->nodes.size(), kUnreached),
      factors_(seconds_.size(), 0),
      next_(seconds_.size(), -1) {
  const Lattice& lattice = *lattice_;
  // What a search has tried again and again and not got through is closed, whatever the table says.
  for (Pose2 pose : tried)
    if (const int node = nearest_node(lattice, pose); node >= 0) ++factors_[node];
  for (float& count : factors_) count = 1 + count * count * count;
  std::vector<bool> is_target(seconds_.size());
  for (Pose2 pose : targets) around(pose, [&](Link link) { is_target[link.node] = true; });

  using Entry = std::pair<float, std::int32_t>;
  std::priority_queue<Entry, std::vector<Entry>, std::greater<Entry>> open;
  const auto offer = [&](int node, float seconds, int next) {
    if (!(seconds < seconds_[node])) return;
    seconds_[node] = seconds, next_[node] = next;
    open.push({seconds, node});
  };
  for (const Source& source : sources)
    around(source.pose, [&](Link link) { offer(link.node, source.seconds + link.seconds, -1); });

  for (float enough = kUnreached; !open.empty() && open.top().first <= enough;) {
    const auto [seconds, node] = open.top();
    open.pop();
    if (seconds > seconds_[node]) continue;
    const Lattice::Node& here = lattice.nodes[node];
    if (is_target[node])
      enough = std::min<float>(enough, kBeyondTarget * seconds + kTile * lattice.size * here.ahead);
    const auto [row, column, heading] = cell_of(lattice, node);
    const float own = factors_[node];
    for (int by : {1, -1}) {
      const int other = node - heading + turned(heading, by);
      const float rate = own * here.on_spot + factors_[other] * lattice.nodes[other].on_spot;
      offer(other, seconds + kTurn / 2 * rate, node);
    }
    const auto [east, north] = kAhead[heading];
    const float half = lattice.size * std::sqrt(east * east + north * north) / 2;
    for (int way : {1, -1}) {
      const int to_row = row - way * sign * east, to_column = column - way * sign * north;
      const auto pace = way > 0 ? &Lattice::Node::ahead : &Lattice::Node::back;
      const float halfway = seconds + half * own * here.*pace;
      const int straight = lattice.node_at(to_row, to_column, heading);
      if (straight < 0) {
        const int tile = lattice.tile_of(to_row, to_column);
        double& least = tile < 0 ? border : rim[tile];
        least = std::min<double>(least, halfway);
        continue;
      }
      for (int by : {0, 1, -1}) {
        const int other = straight - heading + turned(heading, by);
        const Lattice::Node& there = lattice.nodes[other];
        const float bending = by ? kTurn / 2 * (here.bend + there.bend) : 0;
        offer(other, halfway + half * factors_[other] * there.*pace + bending, node);
      }
    }
  }
}

CostToGo::Link CostToGo::nearest(Pose2 pose) const {
  Link best{-1, kUnreached};
  around(pose, [&](Link link) {
    const double seconds = seconds_[link.node] + link.seconds;
    if (seconds < best.seconds) best = {link.node, seconds};
  });
  return best;
}

double CostToGo::slowest_from(Pose2 pose) const {
  int node = nearest(pose).node;
  float slowest = node < 0 ? INFINITY : 0;
  for (; node >= 0; node = next_[node])
    slowest = std::max(slowest, factors_[node] * lattice_->nodes[node].ahead);
  return slowest;
}

}  // namespace zmp
