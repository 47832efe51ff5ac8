// The rules that take a formula apart without deciding on a variable.
#pragma once

#include "formulas/formula.hpp"

namespace probdb {

// A formula, or its negation, as the AND or XOR of parts that share no variable.
struct Split {
  bool negated = false, is_xor = false;
  Vec<Lit> units;  // further conjuncts: literals of the formula's variables
  Vec<Formula> parts;

  explicit operator bool() const { return !units.empty() || !parts.empty(); }
};

// Each rule takes a formula whose root is a gate, and returns an empty split if it does not apply.

// The unit rule: literals that make the formula true, or else literals that it needs. One part.
Split split_units(const Formula& formula);

// Drops the terms that contain another term. One part.
Split split_absorbed(const Formula& formula);

// The inputs of the root, grouped by the variables that they share.
Split split_components(const Formula& formula);

// Undoes the multiplying out of two disjunctions: ac + ad + bc + bd is (a + b)(c + d).
Split split_product(const Formula& formula);

// The first of these rules that applies.
Split split(const Formula& formula);

}  // namespace probdb
