// Monte Carlo for many answers at once: each row is drawn once a round, and each inner gate is
// evaluated once, for all the answers that it serves (tuple bundles, as in MCDB: Jampani et al.,
// 2008). An answer's own worlds are independent, which is all that its guarantee needs.
//
// Evidence is met by rejection: only the worlds in which it holds are counted.
#pragma once

#include "approximate/confidence.hpp"
#include "formulas/lineage.hpp"

namespace probdb {

// One answer's part in the sampling.
struct Sample {
  int32_t root;
  uint64_t rounds_wanted = 0;  // of Worlds::kCount worlds, in the next call of sample()
  uint64_t rounds = 0;         // so far
  Tally tally;
  // As of the last call: its share of the work of a round, and the size of its formula.
  float ticks_per_round = 0, size = 0;
};

class SharedWorlds {
 public:
  SharedWorlds(const Lineage& lineage, uint64_t seed);
  ~SharedWorlds();

  // Adds to the tallies, and moves the monitor's progress up to `progress` meanwhile. Threads do
  // not change the outcome. If a limit strikes, the tallies keep most of what was done.
  void sample(const Vec<Sample*>& samples, double progress);

 private:
  class Compiler;
  struct Program;

  const Lineage& lineage_;
  uint64_t seed_;
  std::vector<Compiler> compilers_;  // one per thread
};

}  // namespace probdb
