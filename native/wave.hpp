// One front of Hybrid A*. zmp_planner/drive/search/hybrid_a_star.py tests its states.
#pragma once

#include <cstdint>
#include <cstdlib>
#include <memory>
#include <vector>

#include "geometry.hpp"
#include "lattice.hpp"

namespace zmp {

// The ground and the headings, divided into cells. Only one state in each goes on.
struct Cells {
  double west, south, size;
  double rows, columns, headings;
};

// An arc is a steady twist: metres ahead and to the left, and radians.
struct State {
  Pose2 pose, arc;  // the arc joins it to its parent
  double cost, parent;
  double arm, slack;  // its parent's, until it has been tested
};

class Wave {
 public:
  // `sign` is -1 if it takes each arc backward.
  Wave(Cells cells, int sign);

  // From now on, rank each state by its cost and `inflation` times this estimate of the rest.
  void follow(std::shared_ptr<const CostToGo> guide, double inflation);
  // Up to `count` of the most promising states, in different cells. They have yet to be tested.
  std::vector<State> pop(size_t count);
  // Keep states that have passed, and offer the same number of `arcs` from each at those costs.
  void close(const std::vector<State>& passed, const std::vector<Pose2>& arcs,
             const std::vector<double>& costs);
  // The number of a state that has passed in a pose's cell or next to it, or -1.
  long find(Pose2 pose) const;
  size_t pending() const { return open_.size(); }

  std::vector<State> states;
  bool has_met_the_border = false;

 private:
  struct Entry {
    float rank;
    std::int32_t cell, offer;
    // Ties are broken, so that the result is the same with every standard library.
    bool operator<(const Entry& other) const {
      return rank != other.rank ? rank > other.rank : offer > other.offer;
    }
  };
  struct Offer {
    Pose2 arc;
    float cost;
    std::int32_t parent;
  };
  struct Visit {
    std::int32_t state;  // its number plus 1
    std::uint16_t tries, batch;
  };

  long cell_of(Pose2 pose) const;
  float rank(const Offer& offer) const;
  bool is_done(const Visit& visit) const;

  Cells cells_;
  int sign_;
  std::shared_ptr<const CostToGo> guide_;
  std::unique_ptr<Visit[], decltype(&std::free)> visits_;
  std::vector<Offer> offers_;
  std::vector<Entry> open_;  // a heap
  double inflation_ = 1;
  std::uint16_t batch_ = 0;
};

}  // namespace zmp
