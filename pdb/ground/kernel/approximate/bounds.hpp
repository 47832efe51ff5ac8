// Bounds that take no search, from the inequalities of Harris, Janson, Boole and Frechet.
#pragma once

#include "formulas/formula.hpp"

namespace probdb {

// Takes linear time, and up to about `ticks` more to compare terms in pairs.
Interval bounds(const Formula& formula, const Weights& weights, double ticks = 0);

}  // namespace probdb
