// Builds a lineage from the terms that the engine's joins return (see assembly.py).
//
// Nodes are numbered as they are made, with 0 for false and 1 for true. Constants are folded away,
// and finish() keeps only what the roots reach. Nothing depends on the order in which terms arrive.
#pragma once

#include "formulas/lineage.hpp"

namespace probdb {

class LineageBuilder {
 public:
  using Column = Span<int64_t>;
  using Nodes = Vec<int32_t>;

  // One input of every term. Its ids are rows of a table, or else places among some nodes.
  struct Input {
    Column ids;  // empty if they are all 0
    int table = -1;
    Span<int32_t> nodes;  // an id of -1 means false
  };
  // A term's circuit, in postfix: an input and its place, or a gate and its number of children.
  struct Step {
    static constexpr int kInput = -1;
    int gate;
    uint32_t count;
  };
  struct Groups {
    Nodes nodes, terms;  // for each value of the keys, in order: its OR, and one of its terms
  };
  struct Built {
    Vec<int32_t> tables, blocks;
    Vec<int64_t> rows, offsets{0};
    Vec<double> probabilities, complements;
    Vec<uint8_t> gates;
    Nodes children, roots;
  };

  explicit LineageBuilder(bool fold_certain);

  // Any of the spans after `ids` may be empty. Rows without probabilities get a half.
  void add_rows(int table, Column ids, Span<double> present, Span<double> absent, Column blocks);
  Groups add_terms(const Vec<Column>& keys, const Vec<Input>& inputs, const Vec<Step>& wire);
  // Each node is the OR of the options at its place.
  Nodes either(const Vec<Span<int32_t>>& options);
  // The same in two steps, between which gates can name the nodes: that makes a cycle.
  Nodes reserve(size_t count);
  void define(Span<int32_t> reserved, const Vec<Span<int32_t>>& options);
  // Nodes with these probabilities, over new rows of a table. In each run of equal groups, exactly
  // one holds.
  Nodes choices(int table, Column groups, Span<double> masses);
  // The gate over the nodes of `stack` from `first` on, which it removes.
  int32_t gate(Lineage::Gate kind, Nodes& stack, size_t first);

  Built finish(Span<int32_t> roots) const;

 private:
  static constexpr uint8_t kVariable = 255;
  struct Node {
    uint32_t first, last;  // of its children; for a variable, `first` is its row's number
  };
  struct Row {
    int32_t table, node;
    int64_t id, block;
    Bernoulli<double> chance;
  };

  int32_t add_node(uint8_t kind, size_t first, size_t last);
  uint32_t& slot_of(int table, int64_t id);
  void grow_slots();
  void choose(int table, Span<double> masses, int32_t reached, Nodes& nodes);
  int32_t negation(int32_t node);
  Vec<uint8_t> reached_from(Span<int32_t> roots) const;

  const bool fold_certain_;
  Vec<uint8_t> kinds_;
  Vec<Node> nodes_;
  Nodes children_, negations_;
  Vec<Row> rows_;
  Vec<uint32_t> slots_;  // a hash table of the rows' numbers
};

}  // namespace probdb
