// Builds a lineage from the terms that the engine's joins return (see assembly.py).
//
// Nodes are numbered as they are made, with 0 for false and 1 for true. Constants are folded away,
// and finish() keeps only what the roots reach. Nothing depends on the order in which terms arrive.
#pragma once

#include <map>

#include "formulas/lineage.hpp"

namespace probdb {

class LineageBuilder {
 public:
  using Column = Span<int64_t>;
  using Nodes = Vec<int32_t>;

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
    std::map<int, Vec<int64_t>> rows;  // the ids behind the variables, by table
    Vec<int32_t> blocks;               // may be empty if no row has one
    Vec<int64_t> offsets{0};
    Vec<double> probabilities, complements;
    Vec<uint8_t> gates;
    Buffer<int32_t> children, roots;
  };

  explicit LineageBuilder(bool fold_certain);

  // The node of each row. Any of the spans after `ids` may be empty; rows without probabilities
  // get a half.
  Buffer<int32_t> add_rows(int table, Column ids, Span<double> present, Span<double> absent,
                           Column blocks);
  // Each input has a node for each term.
  Groups add_terms(const Vec<Column>& keys, const Vec<Span<int32_t>>& inputs,
                   const Vec<Step>& wire);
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
    uint32_t first, last;  // of its children
  };
  struct Row {
    int64_t id;
    Bernoulli<double> chance;
    int32_t block, node;
  };

  int32_t add_node(uint8_t kind, size_t first, size_t last);
  Row new_row(int64_t id, int32_t block, Bernoulli<double> chance);
  int32_t block_number(int table, int64_t block);
  void choose(int table, Span<double> masses, int32_t reached, Nodes& nodes);
  int32_t negation(int32_t node);
  Vec<uint8_t> reached_from(Span<int32_t> roots) const;
  void copy_variables(const Vec<uint8_t>& reached, Buffer<int32_t>& numbers, Built& built) const;
  void copy_gates(const Vec<uint8_t>& reached, Built& built) const;

  const bool fold_certain_;
  Vec<uint8_t> kinds_;
  Vec<Node> nodes_;
  Nodes children_, negations_;
  std::map<int, Vec<Row>> rows_;  // by table, in the order of their ids
  Interner blocks_;
};

}  // namespace probdb
