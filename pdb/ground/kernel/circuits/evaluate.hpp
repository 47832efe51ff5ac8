// A diagram's probabilities in floating point, and their derivatives (Darwiche, 2003).
//
// Each node has its probability and the complement. Only a sum can subtract, so only there can
// digits be lost, and a bound on that loss travels up with them.
#pragma once

#include "circuits/diagram.hpp"

namespace probdb {

// Rows of equal length, one for each member of a batch.
struct Batch {
  size_t members, variables;
  Span<double> present, absent;
};

// By member and then by root.
struct RootValues {
  Vec<double> probabilities, complements, errors;
};
RootValues evaluate(const Diagram& diagram, const Batch& batch);

// By variable: the derivative of a weighted sum of the roots, and the sum of its terms' magnitudes.
struct Gradient {
  Vec<double> values, magnitudes;
  RootValues roots;
};
// For the batch's first member. If a last root has no weight, the others are divided by it.
Gradient differentiate(const Diagram& diagram, const Batch& batch, Span<double> weights);

}  // namespace probdb
