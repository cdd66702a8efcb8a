#include "tape.hpp"

#include <algorithm>

#include "lanes.hpp"

namespace zmp {
namespace {

constexpr std::size_t kRows = 16;  // at once; the registers then fit the fastest cache
using Register = double __attribute__((vector_size(8 * kRows), aligned(8)));
struct Slot {
  Register values;
};

// A joint that stands still has the same angle in every row.
template <typename Function>
void apply(Function function, Register angles, Register& results, std::size_t count) {
  for (std::size_t k = 0; k < count; ++k)
    results[k] = k && angles[k] == angles[k - 1] ? results[k - 1] : function(angles[k]);
}

ZMP_HOT void run_block(const Tape& tape, Slot* slots, const double* rows, std::size_t count,
                       double* results) {
  for (const auto& [operation, target, first, second, constant] : tape.instructions) {
    switch (operation) {
      case Operation::kInput:
        for (std::size_t k = 0; k < count; ++k)
          slots[target].values[k] = rows[k * tape.inputs + first];
        break;
      case Operation::kOutput:
        for (std::size_t k = 0; k < count; ++k)
          results[k * tape.outputs + target] = slots[first].values[k];
        break;
      case Operation::kConstant:
        slots[target].values = constant + Register{};
        break;
      case Operation::kAdd:
        slots[target].values = slots[first].values + slots[second].values;
        break;
      case Operation::kSubtract:
        slots[target].values = slots[first].values - slots[second].values;
        break;
      case Operation::kMultiply:
        slots[target].values = slots[first].values * slots[second].values;
        break;
      case Operation::kNegate:
        slots[target].values = -slots[first].values;
        break;
      case Operation::kSin:
        apply([](double x) { return std::sin(x); }, slots[first].values, slots[target].values,
              count);
        break;
      case Operation::kCos:
        apply([](double x) { return std::cos(x); }, slots[first].values, slots[target].values,
              count);
        break;
    }
  }
}

}  // namespace

void Tape::run(const double* rows, std::size_t count, double* results) const {
  std::vector<Slot> slots(registers);
  for (std::size_t done = 0; done < count; done += kRows) {
    run_block(*this, slots.data(), rows + done * inputs, std::min(kRows, count - done),
              results + done * outputs);
  }
}

}  // namespace zmp
