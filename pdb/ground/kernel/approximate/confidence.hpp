// When to stop sampling, and what may then be said of a probability p.
//
// Let q be the largest estimate that the tolerance allows for p. The likelihood ratio of q to p is
// a martingale, so the chance that it ever reaches 2 / delta is at most delta / 2 (Ville, 1939; it
// is Wald's sequential test). After n worlds with a rate r of hits, let `low` be the least p for
// which r is within the tolerance. The ratio is exp(n KL(r, low)) at that p, and larger at any
// smaller one. So once n KL(r, low) >= ln(2 / delta), and likewise above, r is within the
// tolerance, except with probability delta.
//
// That is as many worlds as Chernoff's bound needs for a sample of fixed size, yet the rule may be
// consulted as often as one likes. Near 0 and 1 it needs far fewer than Hoeffding's.
#pragma once

#include <algorithm>
#include <cstdint>

namespace probdb {

struct Range {
  double low, high;
};

// An estimate may be off by `epsilon` times the true value, or else by `margin`.
struct Tolerance {
  double epsilon = 0, margin = 0;

  explicit operator bool() const { return epsilon > 0 || margin > 0; }
  double at(double truth) const { return std::max(epsilon * truth, margin); }
  // The true values for which an estimate would do. They may reach outside [0, 1].
  Range around(double estimate) const {
    return {std::min(estimate / (1 + epsilon), estimate - margin),
            std::max(estimate / (1 - epsilon), estimate + margin)};
  }
};

// In how many independent worlds an event was looked for, and in how many it held.
struct Tally {
  uint64_t worlds = 0, hits = 0;

  double rate() const { return worlds ? double(hits) / double(worlds) : 0; }
};

// Robbins's confidence sequence (1970): with probability 1 - delta, it holds at all times at once.
Range confidence_sequence(Tally tally, double delta);

class StoppingRule {
 public:
  StoppingRule(Tolerance tolerance, double delta);

  // How many worlds it takes at this rate of hits. Infinite at rate 0 without a margin.
  double worlds_needed(double rate) const;
  // If so, tally.rate() is within the tolerance.
  bool is_met(Tally tally) const { return double(tally.worlds) >= worlds_needed(tally.rate()); }
  // Bounds, whether or not the rule is met. The chance that these or is_met() ever mislead, over
  // the whole life of a tally, is at most delta.
  Range bounds(Tally tally) const;
  double threshold() const { return threshold_; }  // a little over ln(2 / delta)

 private:
  Tolerance tolerance_;
  double delta_, threshold_;
};

}  // namespace probdb
