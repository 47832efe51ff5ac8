// Counts by search: units, independent parts, a cache of residual formulas, and decisions.
//
// A formula goes to dense elimination as soon as no decision makes that cheaper. Stopping loses
// little, since finished subformulas stay in the cache for the next attempt. The same search can
// leave its trace as a DLDD (Huang and Darwiche, 2007).
#pragma once

#include "circuits/diagram.hpp"
#include "formulas/formula.hpp"

namespace probdb {

class Search {
 public:
  Search(const Weights& weights, bool unlimited_range)
      : weights_(weights), unlimited_range_(unlimited_range) {}

  // The exact probability, or [0, 1] if about `ticks` of work did not suffice.
  Interval count(const Formula& formula, double ticks);

  // Bounds from the branches that matter most, which get tighter from call to call.
  Interval refine(const Formula& formula, double ticks);

  // The formula's node. It must be recordable (see record.hpp), and the builder always the same.
  uint32_t record(const Formula& formula, DiagramBuilder& builder);

  void forget();
  const Weights& weights() const { return weights_; }

 private:
  class Descent;

  const Weights& weights_;
  const bool unlimited_range_;
  Interner cached_;
  Vec<Chance> chances_;  // by number in cached_
  Vec<Lit> nodes_;       // likewise; negated if the node is that of the negated formula
  Wide tolerance_ = 1;   // refine() does not look into a branch whose bounds are this close
};

}  // namespace probdb
