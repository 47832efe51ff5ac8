// Finds an elimination order of small width: an upper bound on the treewidth.
//
// Eliminating a vertex joins its remaining neighbours, its bag, into a clique. No greedy rule wins
// everywhere: least degree is quickest, least fill suits irregular graphs, and a sweep suits grids
// and bands. They are tried in turn for as long as a better order could repay the search.
#pragma once

#include "exact/network.hpp"

namespace probdb {

struct Order {
  Vec<uint32_t> vertices;  // in the order of elimination
  Lists bags;              // by position; past the last bag, the graph was too wide to go on
  unsigned width = 0;      // the size of the largest bag
  double cells = 0;        // in all the tables; infinite if some bags are missing

  bool complete() const { return bags.size() == vertices.size(); }
  Vec<uint32_t> positions() const;  // by vertex
};

// The position of the first of these to be eliminated; one past the last if there are none.
inline uint32_t earliest_vertex(Span<uint32_t> vertices, const Vec<uint32_t>& positions) {
  uint32_t first = uint32_t(positions.size());
  for (uint32_t vertex : vertices) first = std::min(first, positions[vertex]);
  return first;
}
inline uint32_t earliest_literal(Span<Lit> lits, const Vec<uint32_t>& positions) {
  uint32_t first = uint32_t(positions.size());
  for (Lit lit : lits) first = std::min(first, positions[node_of(lit)]);
  return first;
}

// `patience` is how many ticks of searching one cell of the best order so far justifies.
// If there is a `price`, it takes the place of the number of cells.
Order find_order(const Network& network, double patience, const Budget& budget,
                 double (*price)(const Order&) = nullptr);

}  // namespace probdb
