// A Boolean formula as a DAG of AND and XOR gates whose edges may be negated.
//
// A disjunction of terms t1, t2, ... is the negation of AND(not t1, not t2, ...), so every rule
// about conjunctions serves disjunctions too.
#pragma once

#include "core/lists.hpp"
#include "core/number.hpp"

namespace probdb {

using Lit = uint32_t;  // twice the node, plus one if negated
constexpr Lit kTrue = 0, kFalse = 1;

inline uint32_t node_of(Lit lit) { return lit >> 1; }
inline bool is_negated(Lit lit) { return lit & 1; }
inline Lit lit_of(uint32_t node, bool negated = false) { return 2 * node + negated; }

// Whether sorted literals include one together with its negation.
inline bool is_contradictory(Span<Lit> lits) {
  const auto opposite = [](Lit a, Lit b) { return a == (b ^ 1); };
  return std::adjacent_find(lits.begin(), lits.end(), opposite) != lits.end();
}

// Node 0 is the constant; then come the variables; then the gates, each after its inputs.
struct Formula {
  Vec<uint32_t> variables;  // the id of node 1, of node 2, ...
  Lists gates;
  Vec<uint8_t> xors;  // per gate; an XOR has two inputs
  Lit root = kTrue;

  uint32_t first_gate() const { return uint32_t(variables.size()) + 1; }
  uint32_t nodes() const { return first_gate() + uint32_t(gates.size()); }
  size_t size() const { return nodes() + gates.items.size(); }
  bool is_gate(uint32_t node) const { return node >= first_gate(); }
  bool is_xor(uint32_t node) const { return is_gate(node) && xors[node - first_gate()]; }
  bool is_and(uint32_t node) const { return is_gate(node) && !xors[node - first_gate()]; }
  bool is_conjunction(Lit lit) const { return !is_negated(lit) && is_and(node_of(lit)); }
  Span<Lit> inputs(uint32_t gate) const { return gates[gate - first_gate()]; }
  uint32_t id(uint32_t variable) const { return variables[variable - 1]; }
  Chance chance(Lit variable, const Weights& weights) const {
    return weights[id(node_of(variable))].negated_if(is_negated(variable));
  }
  // Makes a gate of the inputs pushed onto gates.items since the last one.
  Lit close_gate(bool is_xor = false) {
    gates.close();
    xors.push_back(is_xor);
    return lit_of(nodes() - 1);
  }
  Lit add_disjunction(const Lists& terms);

  Vec<uint32_t> uses() const;  // per node, how many gate inputs name it
  // The literals of `lit` if it is one or a conjunction of some; otherwise an empty span.
  Span<Lit> as_term(const Lit& lit) const;
};

// The normal form that all algorithms expect, after making the `assumed` literals of variables
// true: no constant inputs, no unused or equal nodes, nested conjunctions flattened, inputs
// sorted and distinct, and the root last.
Formula simplify(const Formula& formula, Span<Lit> assumed = {});
inline Formula assume(const Formula& formula, Lit lit) {
  return simplify(formula, {&lit, &lit + 1});
}

// The conjunction of formulas, which share the variables with equal ids. Not in normal form.
Formula conjoin(const Vec<const Formula*>& formulas);

// A cache key that ignores the sign of the root and how the nodes happen to be numbered.
Vec<uint32_t> fingerprint(const Formula& formula);

}  // namespace probdb
