// Shrinks a long disjunction while reading it from the lineage, for counting.
//
// In a large join, most rows are in just one term of an answer. Terms that differ only in such rows
// are merged: (s and a) or (s and b) is s and one variable for (a or b). The rest of the work then
// goes by the number of shared rows, and not by the size of the join.
#pragma once

#include "formulas/collapse.hpp"

namespace probdb {

// One per thread.
class Condenser {
 public:
  explicit Condenser(const Lineage& lineage) : lineage_(lineage) {}

  bool is_worth_it(int32_t root) const;
  Weighted condense(int32_t root, Extractor& extractor);

 private:
  enum Use : uint8_t { kUnused, kPrivate, kShared };

  void count_uses(Span<int32_t> terms);
  void share_all_below(int32_t gate);

  const Lineage& lineage_;
  Vec<Use> uses_;  // per lineage node; a gate counts as shared
  Vec<int32_t> used_, pending_;
};

}  // namespace probdb
