// Shares time and threads among the answers of a query.
//
// A first pass finishes the easy answers and bounds the rest. Those then get rounds of growing
// length, so that a hopeless answer starves no other, until each is done or no longer wanted.
#pragma once

#include "formulas/lineage.hpp"

namespace probdb {

struct Request {
  double epsilon, delta;  // epsilon 0 asks for exact values
  uint64_t seed;
  bool sampling_only;
  size_t top;  // 0 asks for all answers
  double threshold;
};

// As in counting.py.
struct Estimates {
  enum State : uint8_t { kExact, kApproximate, kUnfinished, kDiscarded };

  Vec<double> probabilities, lows, highs;
  Vec<uint8_t> states;
  const char* limit = "";  // or "time" or "memory"
};

Estimates count(const Lineage& lineage, const Request& request);

}  // namespace probdb
