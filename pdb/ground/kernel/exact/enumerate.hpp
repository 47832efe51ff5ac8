// The short cut for the many answers whose lineage is read-once, or nearly so.
//
// If the gates form a tree, then fixing the few variables that occur twice makes the inputs of
// every gate independent. All their assignments are evaluated side by side, in one pass and with
// no allocation.
#pragma once

#include <optional>

#include "formulas/lineage.hpp"

namespace probdb {

class Enumerator {
 public:
  // Nothing if the formula, which need not be in normal form, is too entangled.
  std::optional<double> probability(const Formula& formula, const Lineage& lineage);

 private:
  bool find_shared(const Formula& formula);
  void evaluate_gate(const Formula& formula, uint32_t gate, const Lineage& lineage);
  double* row(Lit lit) {
    return &rows_[(2 * size_t(row_of_[node_of(lit)]) + is_negated(lit)) * lanes_];
  }

  Vec<uint32_t> row_of_;  // per node; kNone for a variable that occurs once
  Vec<uint32_t> shared_;
  Buffer<double> rows_;  // per literal and assignment, the literal's probability
  size_t lanes_ = 1;
};

}  // namespace probdb
