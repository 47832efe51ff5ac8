// The order in which a compiler decides variables: down an elimination tree, so that deciding a
// bag cuts the subtrees below it apart.
#pragma once

#include "formulas/formula.hpp"

namespace probdb {

// The formula's variable nodes, the first to decide first. With `halve`, a tree that is a long
// chain is cut in the middle again and again (nested dissection), which keeps the residual
// formulas short. That pays only in a diagram that can join independent parts.
Vec<uint32_t> rank_variables(const Formula& formula, bool halve);

}  // namespace probdb
