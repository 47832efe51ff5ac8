// The lineage as Python holds it (see lineage.py), and the formula below any of its nodes.
#pragma once

#include "formulas/formula.hpp"

namespace probdb {

// The nodes [first, last) are OR gates that all depend on each other: the facts of one strongly
// connected component. Each child of one is an earlier node, or else an AND of those and of facts.
struct Cycle {
  uint32_t first, last;

  bool has(int32_t node) const { return uint32_t(node) - first < last - first; }
};

struct Lineage {
  enum Gate : uint8_t { kAnd, kOr, kNot, kXor };

  Span<double> probabilities, complements;
  Span<uint8_t> gates;
  Span<int64_t> offsets;
  Span<int32_t> children, roots;
  int32_t evidence = -1;
  bool is_recursive = false;  // so that a gate may come before its children, and be among them
  Span<Cycle> cycles;         // in order, once it has been sorted (see recursion/components.hpp)

  uint32_t variables() const { return uint32_t(probabilities.size()); }
  size_t nodes() const { return probabilities.size() + gates.size(); }
  Bernoulli<double> chance(uint32_t id) const { return {probabilities[id], complements[id]}; }
  Span<int32_t> children_of(uint32_t node) const {
    const int64_t* offset = &offsets[node - variables()];
    return {children.first + offset[0], children.first + offset[1]};
  }
  bool is(int32_t node, Gate gate) const {
    return uint32_t(node) >= variables() && gates[node - variables()] == gate;
  }
  // The children of an AND, or else the node alone.
  Span<int32_t> conjuncts(const int32_t& node) const {
    return is(node, kAnd) ? children_of(node) : Span<int32_t>{&node, &node + 1};
  }
  const Cycle* cycle_of(int32_t node) const;  // null unless it is a fact of one
  // These throw std::invalid_argument.
  void check_structure() const;
  void check_probabilities() const;
};

// A lineage over the variables of another, which holds gates of its own.
class WrittenLineage {
 public:
  explicit WrittenLineage(const Lineage& source);

  int32_t constant(bool holds) const { return int32_t(source_.variables()) + holds; }
  int32_t next_node() const { return int32_t(source_.variables() + gates.size()); }
  int32_t add(Lineage::Gate gate, Span<int32_t> nodes);
  // The same with constants folded away, so it may be no new node.
  int32_t fold(Lineage::Gate gate, Vec<int32_t> nodes);
  Lineage view() const;  // valid until the next change

  Vec<uint8_t> gates;
  Vec<int64_t> offsets{0};
  Vec<int32_t> children, roots;
  int32_t evidence = -1;
  Vec<Cycle> cycles;

 private:
  Lineage source_;
};

// Cuts formulas out of the lineage, each at a cost in proportion to its own size. One per thread.
class Extractor {
 public:
  explicit Extractor(const Lineage& lineage) : lineage_(lineage) {}

  // Not in normal form, and valid until the next call. Its ids are the lineage's variables.
  const Formula& extract(int32_t root);
  // For some i, list i of nodes and a new variable all hold. Its id is variables() + i.
  const Formula& extract_any(const Lists& terms);
  // The evidence holds, and each of these roots equals a new variable, whose id is likewise.
  const Formula& extract_marked(Span<uint32_t> roots);

 private:
  void clear();
  void collect(uint32_t root);
  Lit translate(uint32_t gate);
  Lit parity(Span<int32_t> children);

  const Lineage& lineage_;
  Vec<Lit> lits_;  // per lineage node; kNone outside the current formula
  Vec<uint32_t> gates_;
  Vec<std::pair<uint32_t, Span<int32_t>>> path_;
  Formula formula_;
};

}  // namespace probdb
