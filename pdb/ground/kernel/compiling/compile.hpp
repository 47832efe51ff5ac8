// Compiles lineage to a DLDD or an FBDD: split a formula where a rule applies, decide a variable
// where none does, and reuse the node of any residual formula that was seen before.
#pragma once

#include "compiling/diagram.hpp"
#include "formulas/lineage.hpp"

namespace probdb {

Diagram compile(const Lineage& lineage, bool decisions_only);

}  // namespace probdb
