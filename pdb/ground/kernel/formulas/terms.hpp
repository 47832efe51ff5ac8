// Multiplies nested gates out into terms: conjunctions of literals of variables.
#pragma once

#include <optional>

#include "formulas/formula.hpp"

namespace probdb {

// The formula with each nested part multiplied out where that costs little space, or nothing if
// no part is. Terms let the other algorithms see which variables really meet.
std::optional<Formula> flatten(const Formula& formula);

// Terms of which at least one holds wherever the formula does.
struct Cover {
  Lists terms;
  bool tight = true;  // and the formula holds wherever one of them does
};

// A cover of modest size and little total probability.
Cover cover(const Formula& formula, const Weights& weights);

Chance chance_of_term(const Formula& formula, Span<Lit> term, const Weights& weights);

}  // namespace probdb
