// Variable elimination with nodes of a DLDD for the numbers in its tables.
//
// For a disjunction of terms, a cell stands for "one of the terms eliminated so far holds", given
// the cell's assignment to the bag. Eliminating a variable is then a decision, and tables meet in
// an OR of parts that share no variable: an AND/OR search graph (Dechter and Mateescu, 2007).
#pragma once

#include "circuits/diagram.hpp"
#include "exact/eliminate.hpp"

namespace probdb {

// Whether the formula, or its negation, is such a disjunction.
bool is_recordable(const Network& network);

// `report` is told from time to time what share of the cells is done.
uint32_t record_elimination(const Formula& formula, const Schedule& schedule,
                            DiagramBuilder& builder, const std::function<void(double)>& report);

}  // namespace probdb
