// A diagram in flat arrays (see diagram.py), and one under construction.
#pragma once

#include "core/lists.hpp"

namespace probdb {

enum class Op : uint8_t { kFalse, kTrue, kDecision, kNot, kAnd, kOr, kXor, kEquiv, kChoice, kSum };

struct Diagram {
  Span<uint8_t> ops;
  Span<int32_t> labels;
  Span<int64_t> offsets;
  Span<int32_t> children, roots;

  Span<int32_t> children_of(size_t node) const {
    return {children.first + offsets[node], children.first + offsets[node + 1]};
  }
  void check_structure(size_t variables) const;  // throws std::invalid_argument
};

// The sinks are nodes 0 and 1. Constants are folded away.
class DiagramBuilder {
 public:
  // If it `shares`, equal nodes are one node. That takes several times as long.
  explicit DiagramBuilder(bool shares);

  uint32_t decision(uint32_t variable, uint32_t low, uint32_t high);
  uint32_t negation(uint32_t node);
  uint32_t literal(uint32_t variable, bool holds);
  // An AND, an OR or an XOR of children that share no variable. It may reorder them.
  uint32_t gate(Op op, Vec<uint32_t>& children);
  uint32_t gate(Op op, uint32_t a, uint32_t b);  // an AND, an OR or a sum
  uint32_t choice(uint32_t test, uint32_t then, uint32_t otherwise);
  uint32_t sum(int32_t constant, Vec<uint32_t>& terms);

  // Throws std::bad_alloc if this share of the work shows that the whole could never fit.
  void extrapolate(double share) const;
  // Keeps only what the roots reach, and renumbers them. Nothing can be added afterwards.
  void finish(Vec<int32_t>& roots);

  Buffer<uint8_t> ops;
  Buffer<int32_t> labels, children;
  Buffer<int64_t> offsets{0};

 private:
  uint32_t add(Op op, uint32_t label, Span<uint32_t> nodes);

  const bool shares_;
  Interner known_;  // each is an op, a label and children
  Vec<uint32_t> scratch_, leaves_;
};

}  // namespace probdb
