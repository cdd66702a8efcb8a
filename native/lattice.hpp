// A table of how slow the ground is by cell and heading, and the quickest ways across it.
// zmp_planner/drive/traversability/table.py fills it, one square tile at a time.
#pragma once

#include <cstdint>
#include <memory>
#include <vector>

#include "geometry.hpp"

namespace zmp {

// What it takes to drive through one cell with one heading.
struct Prices {
  double ahead, back;    // s/m
  double bend, on_spot;  // s/rad; the second is infinite for a machine that cannot
};

// A pose at which a way may end, and the seconds that ending there adds.
struct Source {
  Pose2 pose;
  double seconds;
};

struct Lattice {
  static constexpr int kTile = 8, kHeadings = 16, kNodes = kTile * kTile * kHeadings;
  struct Node {
    float ahead, back, bend, on_spot;
  };

  // Node (0, 0) lies at `west` and `south`, and the nodes are `size` apart.
  Lattice(double west, double south, double size, int tile_rows, int tile_columns);

  // `prices` has `kNodes` rows, by x, y and heading.
  void fill(int tile, const Prices* prices);
  // The number of the tile that a cell is in, or -1 beyond the lattice.
  int tile_of(int row, int column) const;
  // The number of a node, or -1 if its tile has not been filled.
  int node_at(int row, int column, int heading) const;

  double west, south, size;
  int tile_rows, tile_columns;
  std::vector<int> slots;  // for each tile: where its nodes are, or -1
  std::vector<int> tiles;  // for each slot
  std::vector<Node> nodes;
};

// The least seconds between each node and any of the sources, by Dijkstra's algorithm.
class CostToGo {
 public:
  static constexpr float kUnreached = 1e9;

  // With a `sign` of 1 the ways lead to the sources, and with -1 from them. Each of the poses that
  // were `tried` makes its node dearer. It ends well after it has reached one of the `targets`.
  CostToGo(std::shared_ptr<const Lattice> lattice, const std::vector<Source>& sources, int sign,
           const std::vector<Pose2>& tried, const std::vector<Pose2>& targets);

  double at(Pose2 pose) const { return nearest(pose).seconds; }
  // The worst pace (s/m) on the way between a pose and a source; infinite if none has been found.
  double slowest_from(Pose2 pose) const;

  // For each tile that has not been filled: the least seconds to its edge.
  std::vector<double> rim;
  // The same for the edge of the lattice.
  double border = kUnreached;

 private:
  struct Link {
    int node;
    double seconds;
  };
  // Calls `visit(link)` for each of the eight nodes round a pose.
  template <typename Visit>
  void around(Pose2 pose, Visit visit) const;
  Link nearest(Pose2 pose) const;

  std::shared_ptr<const Lattice> lattice_;
  std::vector<float> seconds_, factors_;
  std::vector<std::int32_t> next_;
};

}  // namespace zmp
