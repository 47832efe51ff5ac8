// Karp and Luby's estimator (1983), for any formula, 1,024 worlds at a time.
//
// It picks a term of a cover by its probability and a world in which that term holds, and scores
// a hit if the formula holds there and no earlier term does. Hits then have probability
// P(formula) / (the cover's total), so a rare event needs no more samples than a common one.
//
// The bounds are Robbins's confidence sequence: they hold at all times at once, so sampling may
// stop the moment they are close enough, which is optimal up to a logarithm.
#pragma once

#include "approximate/confidence.hpp"
#include "approximate/worlds.hpp"
#include "formulas/terms.hpp"

namespace probdb {

class KarpLuby {
 public:
  KarpLuby(Formula formula, const Weights& weights, double delta, uint64_t seed);

  static double ticks_per_batch(double variables, double size);

  // Samples until high <= ratio * low, or for about `ticks`. Threads do not change the outcome.
  void run(double ratio, double ticks, unsigned threads);

  Interval interval() const;  // ever wrong with probability at most delta
  Chance estimate() const;

 private:
  class Batch;

  const Formula formula_;
  Cover cover_;
  Wide total_;
  Vec<double> cumulative_;
  Vec<Coin> coins_;
  const double delta_;
  const uint64_t seed_;
  Tally tally_;
};

}  // namespace probdb
