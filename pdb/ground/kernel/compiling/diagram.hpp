// A decision diagram under construction (see diagram.py), in which equal nodes are one node.
#pragma once

#include "core/lists.hpp"

namespace probdb {

struct Diagram {
  enum Op : uint8_t { kFalseSink, kTrueSink, kDecision, kNot, kAnd, kOr, kXor, kEquiv };

  Vec<uint8_t> ops;
  Vec<int32_t> variables;
  Vec<int64_t> offsets{0};
  Vec<int32_t> children, roots;
};

class DiagramBuilder {
 public:
  DiagramBuilder();  // the sinks are nodes 0 and 1

  uint32_t decision(uint32_t variable, uint32_t low, uint32_t high);
  uint32_t negation(uint32_t node);
  // The children of an AND, an OR or an XOR, which share no variable.
  uint32_t gate(Diagram::Op op, Vec<uint32_t> children);

  Diagram finish(const Vec<uint32_t>& roots) const;  // keeps only what they reach

 private:
  uint32_t add(Diagram::Op op, uint32_t variable, Span<uint32_t> children);
  Span<uint32_t> children_of(uint32_t node) const;

  Interner nodes_;  // each is its op, its variable and its children
  Vec<uint32_t> scratch_;
};

}  // namespace probdb
