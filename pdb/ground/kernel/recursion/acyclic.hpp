// Rewrites a ground program without cycles, so that every method for lineage applies to it.
//
// A fact cannot support itself, so its terms that name it are dropped, and the others take its
// place wherever it is used: Gaussian elimination, over formulas (Bekic, 1969). At bounded
// treewidth that multiplies the size by a constant. Where rules have several premises the terms can
// multiply, and the k facts that are then left are unrolled for k rounds, which is always enough.
#pragma once

#include <optional>

#include "formulas/lineage.hpp"

namespace probdb {

// Past this, a rewritten program is too entangled to be counted exactly.
inline double most_edges_for(const Lineage& program) {
  return 1e6 + 20 * double(program.children.size());
}

// The program must be sorted. Nothing if the result would have more than `most_edges`.
std::optional<WrittenLineage> without_cycles(const Lineage& program, double most_edges);

}  // namespace probdb
