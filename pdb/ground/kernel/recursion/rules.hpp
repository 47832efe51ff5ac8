// Part of a linear ground program as rules over the vertices of a graph, with an order in which
// to eliminate those. See reachability.hpp.
#pragma once

#include "exact/order.hpp"
#include "formulas/lineage.hpp"

namespace probdb {

struct TooWide {};  // or not linear

struct Rules {
  static constexpr unsigned kFactSlots = 16, kSlots = 32;

  // A variable; or else it holds if one of its rules derives it.
  struct Vertex {
    uint32_t variable = kNone;
    bool is_fact = false;    // on a cycle
    bool is_guessed = true;  // whether each state says from the start if it holds
    bool is_kept = false;    // until all the others have been eliminated
    uint8_t slot = 0;        // its bit in a state, shared only with vertices that it never meets
  };
  struct Rule {
    uint32_t head, premise;  // a fact of the same cycle, or kNone
  };

  // For some roots of a sorted program, and its evidence.
  Rules(const Lineage& program, Span<int32_t> roots, const Budget& budget);

  Vec<Vertex> vertices;
  Vec<Rule> rules;
  Lists bodies;  // per rule, the literals that it needs besides its premise
  Lists scopes;  // per rule, the positive literals of its vertices that are not kept
  Vec<Lit> roots;
  Lit evidence = kNone;
  Order order;
};

}  // namespace probdb
