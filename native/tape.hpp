// Run a list of scalar instructions on many rows at once. machine/batch.py gets it from CasADi.
#pragma once

#include <cstddef>
#include <vector>

namespace zmp {

enum class Operation {
  kInput,
  kOutput,
  kConstant,
  kAdd,
  kSubtract,
  kMultiply,
  kNegate,
  kSin,
  kCos
};

// `target`, `first` and `second` number registers. An input's `first`, and an output's `target`,
// number columns instead.
struct Instruction {
  Operation operation;
  int target, first, second;
  double constant;
};

struct Tape {
  std::vector<Instruction> instructions;
  std::size_t registers, inputs, outputs;

  // From `count` rows of inputs to as many rows of outputs.
  void run(const double* rows, std::size_t count, double* results) const;
};

}  // namespace zmp
