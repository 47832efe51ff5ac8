// Variable elimination with dense tables (Dechter, 1999): exponential in the width of the
// order and linear in everything else, at about a nanosecond a cell. Only non-negative terms are
// ever summed.
#pragma once

#include "exact/order.hpp"

namespace probdb {

struct Schedule {
  Schedule() = default;
  // The formula's root must be a gate. Stops improving the order when the budget runs out.
  Schedule(const Formula& formula, const Budget& budget);

  double bytes() const;  // at the peak

  Network network;
  Order order;
  double ticks = 0;  // an estimate; infinite if the order is incomplete
};

// A result below 1e-290 has all its digits only if `unlimited_range`, which costs a second run.
Chance eliminate(const Formula& formula, const Weights& weights, const Schedule& schedule,
                 bool unlimited_range);

}  // namespace probdb
