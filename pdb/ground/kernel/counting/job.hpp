// All that is known about one formula's probability, and the means to learn more.
//
// No one can tell beforehand whether counting, refining bounds or sampling will get there first,
// so a job gives each a share of every round, and the rounds grow.
#pragma once

#include <memory>

#include "approximate/karp_luby.hpp"
#include "exact/search.hpp"
#include "formulas/collapse.hpp"

namespace probdb {

struct Goal {
  double ratio = 1;  // done once high <= ratio * low; 1 asks for the exact value
  double delta = 0;
  uint64_t seed = 0;
  bool sampling_only = false;
  bool unlimited_range = false;
  bool settles = false;  // for bounds that give nine digits, though perhaps not of the complement
};

// The work that a formula of this size is given, for an effort.
inline double ticks_for(double size, double effort) { return effort * (200'000 + 1000 * size); }

class Job {
 public:
  Job(Weighted weighted, const Goal& goal);
  Job(const Job&) = delete;

  // The first step: counts the formula if that is quick and `count` allows, or else bounds it.
  // In `haste`, a large formula gets bounds, then samples, before any attempt to count it.
  void start(bool count, bool haste = false);
  // Works for a time in proportion to `effort`. If `bounds_help`, they may make exactness needless.
  void advance(double effort, bool bounds_help, unsigned threads);
  // Works on the bounds alone.
  void tighten(double effort, unsigned threads);

  Interval interval() const;
  Chance estimate() const;
  bool done() const;
  bool out_of_memory() const;  // with no way left to go on

  Goal goal;

 private:
  struct Part {
    Formula formula;
    Search search;
    Interval known;
    bool out_of_memory = false;
  };

  void settle_if_tight();
  void choose_form();
  void divide();
  void work_on_parts(unsigned threads, const std::function<Interval(Part&)>& work);
  void start_sampling();
  void sample(double effort, unsigned threads);

  const Weights weights_;
  Formula formula_;  // until it is divided
  bool has_form_ = false, hasty_ = false;
  Interval known_;
  // The formula, or its negation, is the conjunction of the parts and of what is settled.
  bool negated_ = false;
  Chance settled_ = Chance::certain(true);
  std::vector<std::unique_ptr<Part>> parts_;
  // The same again for sampling, as things stood when it began.
  Chance unsampled_;
  std::vector<KarpLuby> samplers_;
  bool sampling_out_of_memory_ = false;
};

}  // namespace probdb
