// The short cut for the many answers that have few terms.
//
// Variables that occur once are folded into their terms. If at most 64 others remain, every set of
// them fits a machine word, and variable elimination in order of least degree (Dechter, 1999) needs
// no other structure. That takes about a microsecond, where the general methods take fifty.
#pragma once

#include <array>
#include <optional>

#include "formulas/lineage.hpp"

namespace probdb {

// One per thread.
class SmallDnf {
 public:
  enum class Shape { kSmall, kLarge, kNotDnf };

  explicit SmallDnf(const Lineage& lineage) : lineage_(lineage) {}

  // Multiplies out the gates below the root, if only variables are negated.
  Shape expand(int32_t root, size_t most_terms);
  // After an expansion that was small. Nothing if it would take more than `ticks`.
  std::optional<double> probability(double ticks);

 private:
  using Set = uint64_t;  // of shared variables
  using Cell = Bernoulli<double>;
  static constexpr unsigned kMostShared = 64;

  // The conjuncts that a term still has to satisfy, as a list along the machine stack.
  struct Conjuncts {
    Span<int32_t> nodes;
    const Conjuncts* outer;
  };
  struct Variable {
    uint32_t id, uses = 0, latest = kNone;  // its last literal, as twice the term plus the sign
    bool is_term[2] = {false, false};       // by sign
    uint8_t bit = 0;
  };
  struct Term {
    Set scope, positive;
    Cell rest;  // the conjunction of its other literals
    uint32_t next;
  };
  // For each assignment to its scope, the chance that one of the terms summed into it holds.
  struct Table {
    Set scope;
    uint32_t first, next;
  };

  Shape walk(Conjuncts left, unsigned depth);
  void add_term();
  bool find_shared();
  bool find_order(double ticks);
  void fill_buckets();
  void eliminate(unsigned position);

  const Lineage& lineage_;
  size_t most_terms_ = 0, steps_left_ = 0;
  Vec<Lit> path_;
  Vec<uint32_t> numbers_;  // per variable of the lineage, its place in variables_, or kNone
  Vec<Variable> variables_;
  Lists expansion_;
  Vec<Span<Lit>> kept_;

  unsigned shared_ = 0;
  std::array<uint32_t, kMostShared> shared_variables_{};  // by bit
  std::array<Set, kMostShared> neighbours_{};
  // Bucket i holds what is eliminated with bit i, and the last one what has no variables left.
  std::array<uint32_t, kMostShared + 1> first_term_{}, first_table_{};
  Vec<Term> terms_;
  Vec<Table> tables_;
  Buffer<Cell> cells_, scratch_;
};

}  // namespace probdb
