// Chooses a method for each answer of a query, and shares time and threads among them.
//
// A first pass counts the answers that have few terms. The rest get rounds of growing effort, so
// that a hopeless answer starves no other, until each is done or no longer wanted.
//
// If some error is tolerated, each round begins with worlds that all answers share. The hits so
// far predict what an answer will cost that way. Only where that is more than an attempt to count
// does it get a job of its own, which uses Karp and Luby's estimator if the answer is rare.
#pragma once

#include "approximate/confidence.hpp"
#include "formulas/lineage.hpp"

namespace probdb {

struct Request {
  Tolerance tolerance;  // none asks for exact values
  double delta;
  uint64_t seed;
  bool sampling_only;
  size_t top;  // 0 asks for all answers
  double threshold;
};

// As in counting.py.
struct Estimates {
  enum State : uint8_t { kExact, kApproximate, kUnfinished, kDiscarded };

  static Estimates unknown(size_t n) {
    return {Vec<double>(n, 0.5),
            Vec<double>(n, 0),
            Vec<double>(n, 1),
            Vec<uint8_t>(n, kUnfinished),
            "",
            {}};
  }
  void settle(size_t i, double probability) {
    probabilities[i] = lows[i] = highs[i] = probability;
    states[i] = kExact;
  }
  size_t unfinished() const {
    return size_t(std::count(states.begin(), states.end(), kUnfinished));
  }

  Vec<double> probabilities, lows, highs;
  Vec<uint8_t> states;
  const char* limit = "";  // or "time" or "memory"; or "width" if neither would have helped
  // If time ran out, an epsilon and a margin of which either should be met in it; or 0 for each.
  Tolerance feasible;
};

// A lineage with cycles must be sorted, and needs a tolerance: it is only sampled.
Estimates count(const Lineage& lineage, const Request& request);

}  // namespace probdb
