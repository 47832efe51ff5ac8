#include "counting/forecast.hpp"

namespace probdb {
namespace {

// Evidence may have rejected them all.
double kept_worlds(Tally tally) { return std::max(0.5, double(tally.worlds)); }

// Without a margin, an event that has not been seen yet is taken to be almost due.
double likely_rate(Tally tally, Tolerance tolerance) {
  if (!tally.worlds) return 0.5;
  return std::max(tolerance.margin ? 0 : 0.5, double(tally.hits)) / double(tally.worlds);
}

}  // namespace

double rounds_left(const Open& answer, const StoppingRule& rule, Tolerance tolerance) {
  const Tally tally = answer.tally;
  // Aiming a little high saves most answers another look.
  const double needed = 1.02 * rule.worlds_needed(likely_rate(tally, tolerance));
  const double missing = needed - double(tally.worlds);
  return std::clamp(missing / kept_worlds(tally) * double(answer.rounds), 1.0, 1e30);
}

bool is_rare(const Open& answer, const StoppingRule& rule, Tolerance tolerance) {
  const Tally tally = answer.tally;
  const double rate = std::max(likely_rate(tally, tolerance), 0.5 / kept_worlds(tally));
  const double epsilon = tolerance.at(rate) / rate;
  const double batches = 2 + 1.5 * rule.threshold() / (epsilon * epsilon) / Worlds::kCount;
  const double karp_luby = batches * KarpLuby::ticks_per_batch(answer.size / 3, answer.size);
  const double seen = double(tally.hits) / (double(answer.rounds) * Worlds::kCount);
  return seen < 0.1 && answer.sampling_ticks() > karp_luby + ticks_for(answer.size, 1);
}

Tolerance feasible_in(double seconds, const Ledger& ledger, const StoppingRule& rule,
                      SharedWorlds& worlds) {
  const Monitor& monitor = worker().monitor;
  Vec<Sample> trial(ledger.open.begin(), ledger.open.end());
  Vec<Sample*> samples;
  for (Sample& sample : trial) samples.push_back(&sample);
  double rounds = 0;
  for (uint64_t more = 1; !rounds || monitor.elapsed() < monitor.seconds() / 8; more *= 2) {
    for (Sample& sample : trial) sample.rounds_wanted = more;
    worlds.sample(samples, 0);
    rounds += double(more);
  }
  // Sampling has to share the time with attempts to count.
  const double possible = rounds * seconds / monitor.elapsed() / 4;
  Tolerance feasible;
  for (size_t at = 0; at < trial.size(); ++at) {
    const Tally tally = trial[at].tally;
    const double kept = double(tally.worlds) / double(trial[at].rounds) * possible;
    const double rate = tally.rate(), unit = rule.threshold() / kept;
    const double error = tally.worlds ? std::sqrt(2 * unit * rate * (1 - rate)) + 2 * unit : 1;
    const uint32_t i = ledger.open[at].index;
    const double low = ledger.estimates.lows[i], high = ledger.estimates.highs[i];
    feasible.margin = std::max(feasible.margin, error);
    feasible.epsilon =
        std::max(feasible.epsilon, std::min((high - low) / (high + low), error / rate));
  }
  return feasible;
}

}  // namespace probdb
