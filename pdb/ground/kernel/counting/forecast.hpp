// What the hits so far say of the cost of more sampling. Forecasts steer; no result rests on one.
#pragma once

#include "counting/ledger.hpp"

namespace probdb {

// How many more rounds of shared worlds the answer needs, once it has had some.
double rounds_left(const Open& answer, const StoppingRule& rule, Tolerance tolerance);

// Whether Karp and Luby's estimator would finish it sooner than those rounds.
bool is_rare(const Open& answer, const StoppingRule& rule, Tolerance tolerance);

// An epsilon and a margin, of which the open answers should meet either in `seconds`. It samples
// them for a part of the monitor's time, to learn their rates and the speed of this machine.
Tolerance feasible_in(double seconds, const Ledger& ledger, const StoppingRule& rule,
                      SharedWorlds& worlds);

}  // namespace probdb
