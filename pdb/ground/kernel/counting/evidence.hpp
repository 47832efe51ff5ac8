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

class Evidence {
 public:
  // Both throw ImpossibleEvidence.
  Evidence(const Lineage& lineage, const Goal& goal);
  // One more round of counting, until the goal is met as far as the answers need. True if it is.
  bool advance();

  struct Fraction {
    Weighted numerator;
    Interval denominator;
  };
  Fraction condition(const Formula& answer) const;  // once advance() has returned true

 private:
  void divide();
  Vec<uint32_t> touched_parts(const Formula& answer) const;
  void start_parts(const Goal& goal);
  void record(size_t part);
  void prepare_products();
  void check_possible() const;
  Chance product_except(const Vec<uint32_t>& parts) const;

  const Lineage& lineage_;
  bool negated_ = false;  // the evidence, or its negation, is the conjunction of the parts
  Vec<Formula> parts_;
  Vec<Interval> known_;
  Vec<uint8_t> touched_;                    // whether some answer needs the part's probability
  std::vector<std::unique_ptr<Job>> jobs_;  // null where enough is known
  double effort_ = 1;
  Vec<uint32_t> part_of_;  // per variable
  Vec<uint32_t> inexact_;  // of a disjunction, the parts that every answer is joined with
  Vec<Chance> products_;   // a segment tree over known_
};

}  // namespace probdb
