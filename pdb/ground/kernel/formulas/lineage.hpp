// The lineage as Python holds it (see lineage.py), and the formula below any of its nodes.
#pragma once

#include "formulas/formula.hpp"

namespace probdb {

struct Lineage {
  enum Gate : uint8_t { kAnd, kOr, kNot, kXor };

  Span<double> probabilities, complements;
  Span<uint8_t> gates;
  Span<int64_t> offsets;
  Span<int32_t> children, roots;
  int32_t evidence = -1;
  bool is_recursive = false;  // so that a gate may come before its children, and be among them

  uint32_t variables() const { return uint32_t(probabilities.size()); }
  size_t nodes() const { return probabilities.size() + gates.size(); }
  Bernoulli<double> chance(uint32_t id) const { return {probabilities[id], complements[id]}; }
  Span<int32_t> children_of(uint32_t node) const {
    const int64_t* offset = &offsets[node - variables()];
    return {children.first + offset[0], children.first + offset[1]};
  }
  // These throw std::invalid_argument.
  void check_structure() const;
  void check_probabilities() const;
};

// Cuts formulas out of the lineage, each at a cost in proportion to its own size. One per thread.
class Extractor {
 public:
  explicit Extractor(const Lineage& lineage) : lineage_(lineage) {}

  // Not in normal form, and valid until the next call. Its ids are the lineage's variables.
  const Formula& extract(int32_t root);

 private:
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
