// Conditioning: P(answer | evidence) = P(answer and evidence) / P(evidence).
//
// The evidence is split into independent parts, and each is counted once. An answer is joined only
// with the parts that it shares variables with. In a conjunction the other parts cancel, and in a
// disjunction they act as one variable.
#pragma once

#include "counting/job.hpp"
#include "formulas/lineage.hpp"

namespace probdb {

struct ImpossibleEvidence : std::exception {
  const char* what() const noexcept override { return "the evidence is impossible"; }
};

// Attaches the lineage's probabilities to a formula. An id beyond its variables gets `extra`.
Weighted weigh(const Formula& formula, const Lineage& lineage, Chance extra = {});

class Evidence {
 public:
  // Counts as far as the answers need, to the given goal. Throws ImpossibleEvidence.
  Evidence(const Lineage& lineage, const Goal& goal);

  struct Fraction {
    Weighted numerator;
    Interval denominator;
  };
  Fraction condition(const Formula& answer) const;

 private:
  void divide();
  Vec<uint32_t> touched_parts(const Formula& answer) const;
  void count_parts(const Goal& goal);
  void check_possible() const;
  Chance product_except(const Vec<uint32_t>& parts) const;

  const Lineage& lineage_;
  bool negated_ = false;  // the evidence, or its negation, is the conjunction of the parts
  Vec<Formula> parts_;
  Vec<Interval> known_;
  Vec<uint32_t> part_of_;  // per variable
  Vec<uint32_t> inexact_;  // of a disjunction, the parts that every answer is joined with
  Vec<Chance> products_;   // a segment tree over known_
};

}  // namespace probdb
