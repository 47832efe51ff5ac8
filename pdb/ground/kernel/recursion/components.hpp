// Sorts a ground program into its strongly connected components (Tarjan, 1972).
#pragma once

#include "formulas/lineage.hpp"

namespace probdb {

// What the roots and the evidence reach, with each cycle in the form that `Cycle` describes and
// every other gate after its children. Throws std::invalid_argument for a negation in a cycle.
WrittenLineage sort_components(const Lineage& program);

}  // namespace probdb
