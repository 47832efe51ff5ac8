// What is known of each answer so far, and which answers are still open.
#pragma once

#include "approximate/shared_worlds.hpp"
#include "counting/count.hpp"
#include "counting/job.hpp"

namespace probdb {

// An answer that the first pass did not finish.
struct Open : Sample {
  uint32_t index;
  bool rare = false;                 // so it has left the shared worlds
  double rounds_left = 1;            // in those, at its rate of hits so far
  double dnf_ticks = 0, effort = 0;  // at the last attempts to count it
  std::unique_ptr<Job> job;
  Interval denominator = Interval::point(Chance::certain(true));
  bool out_of_memory = false;

  double sampling_ticks() const { return rounds_left * ticks_per_round; }
};

// Two bounds whose ratio is this are close enough for the ledger to finish their answer.
double ratio_for(double epsilon);

// Threads may record different answers at once.
class Ledger {
 public:
  Ledger(const Lineage& lineage, const Request& request, const StoppingRule& rule);

  bool is_selective() const { return is_selective_; }  // so that some answers are not wanted
  bool is_listed() const { return is_listed_; }
  bool is_open(const Open& answer) const {
    return estimates.states[answer.index] == Estimates::kUnfinished && !answer.out_of_memory;
  }

  void list_open();
  bool drop_finished();  // false if no answer is left
  // Returns the probability that an answer needs to be wanted.
  double discard_losers();
  // Each narrows the answer's bounds, and finishes it if that will do.
  void record_tally(Open& answer);
  void record_job(Open& answer);
  // `limit` is what stopped the work, should any answer be unfinished.
  Estimates close(const char* limit);

  Estimates estimates;
  Vec<Open> open;

 private:
  void narrow(Open& answer, Range found, bool is_met, bool trusts_guess);

  const Span<int32_t> roots_;
  const Request& request_;
  const StoppingRule& rule_;
  const bool is_selective_;
  bool is_listed_ = false;
  size_t listed_ = 0;
};

}  // namespace probdb
