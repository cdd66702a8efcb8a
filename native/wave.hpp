// One front of the guide's A* search. zmp_planner/relocation/search/lattice.py sets it up.
#pragma once

#include <cstdint>
#include <cstdlib>
#include <memory>
#include <vector>

#include "geometry.hpp"

namespace zmp {

// States are numbered by row, then column, then heading.
struct Lattice {
  long rows, columns;
  Pose2 corner;  // the place of state 0, and the direction in which rows count
  double spacing;
  std::vector<double> headings;  // yaws in the map

  long size() const { return rows * columns * headings.size(); }
};

struct Move {
  double offset;  // what it adds to a state's number
  double seconds, radians;
};

// What the wave heads for. `sign` is -1 if it takes each move backward.
struct Aim {
  double x, y, sign;
  double seconds_per_metre, seconds_per_radian;
};

// A state that is about to be tested, with what its parent had.
struct Candidate {
  Pose2 pose, parent;
  double cost_factor, arm;
};

// What the test found. The cost factor is infinite for a state that fails.
struct Finding {
  double cost_factor, arm, seconds, turn_price;
};

struct Waypoint {
  Pose2 pose;
  double arm;
};

class Wave {
 public:
  // `moves` has as many for each heading, one heading after another.
  Wave(Lattice lattice, std::vector<Move> moves, Aim aim);

  void seed(long state, double cost, int arm);
  // About `count` of the most promising states that are new.
  std::vector<Candidate> pop(size_t count, double inflation);
  // Spread from the last candidates. Returns the cheapest that `other` has reached too, or -1.
  long close(const std::vector<Finding>& findings, const Wave& other);
  // From a state that has passed, back to a seed.
  std::vector<Waypoint> trail(long state) const;
  bool is_spent() const { return open_.empty(); }

 private:
  struct Entry {
    std::int32_t state, parent, arm;
    float cost, estimate, cost_factor, rank;
  };
  struct Visit {
    std::int32_t came_from;  // 0 if unseen, -1 if it fails, and otherwise its parent plus 1
    std::int32_t arm;
  };

  Pose2 pose_of(long state) const;
  void open(long state, long parent, double cost, double cost_factor, int arm);

  Lattice lattice_;
  std::vector<Move> moves_;
  Aim aim_;
  double step_x_, step_y_;
  std::unique_ptr<Visit[], decltype(&std::free)> visits_;
  std::vector<Entry> open_, popped_;
};

}  // namespace zmp
