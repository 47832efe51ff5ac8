// Chooses a method for the answers of a ground program.
//
// Reachability comes first, as far as it is cheap. What is left is rewritten without cycles, if
// that is small enough, and counted like any lineage. The rest can only be sampled.
#pragma once

#include "counting/count.hpp"

namespace probdb {

// Without a tolerance, the bounds of an unfinished answer come from sampling, and may fail with a
// probability of at most 1e-12.
Estimates count_program(const Lineage& program, const Request& request);

}  // namespace probdb
