// The distribution of each group's aggregates, from the lineage of its rows.
//
// This is DPLL search with distributions for values: independent parts convolve, and a decision
// mixes (Fink, Han and Olteanu, VLDB 2012). Each row gets a *marker*, a variable that is tied to
// the row's formula. All the rows and the evidence are then one formula, which the ordinary rules
// can simplify and split, and a row is settled once its marker is.
#pragma once

#include "aggregates/masses.hpp"
#include "formulas/lineage.hpp"

namespace probdb {

struct TooTangled : std::exception {};  // it takes too many decisions to part a group's rows

// The possible states of all groups, in order. Each group's last has no row present.
struct Outcomes {
  Vec<int64_t> groups, states;  // a state has one number for each field
  Vec<uint8_t> has_rows;
  Vec<double> masses, means, variances;
};

// Row `i` is present where root `i` holds. Without roots, it is variable `i`.
Outcomes distributions(const Lineage& lineage, const Rows& rows, size_t groups);

// Whether no variable bears on two groups.
bool are_independent(const Lineage& lineage, Span<int64_t> groups);

}  // namespace probdb
