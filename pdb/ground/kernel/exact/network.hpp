// A formula restated as small local factors, ready for variable elimination.
//
// A gate with a thousand inputs must not tie them all together. So the few wide gates at the top
// each get a flag, which any one of their inputs can raise by being false, and elimination tracks
// the distribution of the flags. Every other gate becomes a vertex of its own, with factors that
// forbid it the wrong value (Tseitin's encoding).
#pragma once

#include "formulas/formula.hpp"

namespace probdb {

struct Network {
  // What happens where all the literals of a factor hold.
  struct Effect {
    uint32_t flags;  // these are raised; if none, the assignment is forbidden
    Lit condition;   // provided this literal of the formula holds, which is used nowhere else
  };

  Vec<uint32_t> nodes;  // per vertex, its variable's node in the formula, or kNone for a gate
  Lists factors;        // literals of vertices
  Vec<Effect> effects;
  unsigned flags = 0;
  uint64_t accepted = 0;  // bit s is set if the formula holds when the flags raised are s
};

constexpr unsigned kMostFlags = 6;

// The formula's root must be a gate. Without `conditions`, every variable gets a vertex.
Network make_network(const Formula& formula, bool conditions);

}  // namespace probdb
