// Compiles lineage to a diagram: split a formula where a rule applies, and reuse the node of any
// residual formula that was seen before.
//
// What cannot be split goes to the search that counts, which records its trace. That needs a
// disjunction of terms, and gives no FBDD. Otherwise variables are decided down an elimination
// tree.
#pragma once

#include "circuits/diagram.hpp"
#include "formulas/lineage.hpp"

namespace probdb {

// As in recording.py. An arithmetic circuit may also have sums, which recursion makes good use of.
enum class Kind : uint8_t { kFbdd, kDldd, kArithmetic };

// Returns a node for each root, in a builder that is finished.
Vec<int32_t> compile(const Lineage& lineage, Kind kind, DiagramBuilder& builder);

}  // namespace probdb
