// A point mass on a rod, below a pivot that moves.
#pragma once

#include <cmath>
#include <cstddef>

#include "geometry.hpp"

namespace zmp {

// Writes the bob's place for each of `count` places of the pivot. It begins plumb, and as fast as
// the pivot. Verlet's steps with the rod as a constraint (SHAKE) neither add nor lose energy.
inline void swing(const Vec3* pivots, const double* times, size_t count, double length,
                  Vec3* bobs) {
  const Vec3 below{0, 0, -length};
  for (size_t k = 0; k < count && k < 2; ++k) bobs[k] = pivots[k] + below;
  for (size_t k = 2; k < count; ++k) {
    const double before = times[k - 1] - times[k - 2], step = times[k] - times[k - 1];
    const Vec3 falling{0, 0, -kGravity * step * (step + before) / 2};
    const Vec3 free = bobs[k - 1] + (step / before) * (bobs[k - 1] - bobs[k - 2]) + falling;
    // The rod pulls along itself, by as much as brings the bob back to its length.
    const Vec3 rod = (1 / length) * (pivots[k - 1] - bobs[k - 1]), off = free - pivots[k];
    const double along = dot(off, rod), room = along * along - dot(off, off) + length * length;
    bobs[k] = free - (along + std::sqrt(std::fmax(room, 0))) * rod;
  }
}

}  // namespace zmp
