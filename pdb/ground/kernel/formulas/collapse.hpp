// Shrinks a formula for counting, where only its probability has to be kept.
#pragma once

#include "formulas/lineage.hpp"

namespace probdb {

struct Weighted {
  Formula formula;
  Weights weights;
};

// Attaches the lineage's probabilities to a formula, and those of `extra` to the ids after them.
// Then makes constants of the variables with probability 0 or 1, and one variable of each part that
// is read-once and shares nothing with the rest. The result is in normal form.
Weighted weigh(const Formula& formula, const Lineage& lineage, Span<Chance> extra = {});

}  // namespace probdb
