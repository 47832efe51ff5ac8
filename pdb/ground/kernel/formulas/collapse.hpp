// Shrinks a formula for counting, where only its probability has to be kept.
#pragma once

#include "formulas/formula.hpp"

namespace probdb {

struct Weighted {
  Formula formula;
  Weights weights;
};

// Makes constants of the variables with probability 0 or 1, and one variable of each part that is
// read-once and shares nothing with the rest. `chances` has one entry per variable node, in order.
// The formula need not be in normal form; the result is.
Weighted collapse(Formula formula, const Weights& chances);

}  // namespace probdb
