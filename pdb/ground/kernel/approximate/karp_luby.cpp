#include "approximate/karp_luby.hpp"

#include <memory>

namespace probdb {

class KarpLuby::Batch {
 public:
  explicit Batch(const KarpLuby& sampler) : sampler_(sampler), values_(sampler.formula_.nodes()) {}

  ALSO_FOR("avx2") uint64_t count_hits(uint64_t number) {
    WorldGenerator generator(sampler_.seed_, number);
    for (size_t i = 0; i < sampler_.coins_.size(); ++i)
      generator.draw(sampler_.coins_[i], values_[i + 1]);
    Worlds hits = Worlds::all();
    if (sampler_.cover_.terms.size()) {
      force_terms(generator);
      drop_repeats(hits);
    }
    if (!sampler_.cover_.tight) hits &= evaluate();
    return hits.count();
  }

 private:
  void force_terms(WorldGenerator& generator) {
    const Vec<double>& cumulative = sampler_.cumulative_;
    // The worlds are alike so far, so they can as well take their terms in ascending order.
    std::array<double, Worlds::kCount> points;
    double sum = 0;
    for (double& point : points) point = sum -= std::log(generator.uniform());
    const double scale = cumulative.back() / (sum - std::log(generator.uniform()));
    uint32_t term = 0;
    for (size_t world = 0; world < Worlds::kCount; ++world) {
      while (term + 1 < cumulative.size() && cumulative[term] <= points[world] * scale) ++term;
      chosen_[world] = term;
      const uint64_t bit = uint64_t(1) << world % 64;
      for (Lit lit : sampler_.cover_.terms[term]) {
        uint64_t& word = values_[node_of(lit)].words[world / 64];
        word = is_negated(lit) ? word & ~bit : word | bit;
      }
    }
  }

  // Drops the worlds in which a term before the chosen one holds.
  void drop_repeats(Worlds& hits) const {
    Worlds covered = Worlds::none();
    uint32_t term = 0;
    for (size_t world = 0; world < Worlds::kCount; ++world) {
      for (; term < chosen_[world]; ++term) covered |= conjunction(sampler_.cover_.terms[term]);
      hits.words[world / 64] &= ~(covered.words[world / 64] & uint64_t(1) << world % 64);
    }
  }

  Worlds evaluate() {
    const Formula& formula = sampler_.formula_;
    for (uint32_t gate = formula.first_gate(); gate < formula.nodes(); ++gate) {
      const Span<Lit> inputs = formula.inputs(gate);
      values_[gate] =
          formula.is_xor(gate) ? value(inputs[0]) ^ value(inputs[1]) : conjunction(inputs);
    }
    return value(formula.root);
  }

  Worlds value(Lit lit) const {
    Worlds result = values_[node_of(lit)];
    for (uint64_t& word : result.words) word ^= 0 - uint64_t(is_negated(lit));
    return result;
  }

  Worlds conjunction(Span<Lit> lits) const {
    Worlds all = Worlds::all();
    for (Lit lit : lits) all &= value(lit);
    return all;
  }

  const KarpLuby& sampler_;
  Vec<Worlds> values_;  // per node
  std::array<uint32_t, Worlds::kCount> chosen_;
};

KarpLuby::KarpLuby(Formula formula, const Weights& weights, double delta, uint64_t seed)
    : formula_(std::move(formula)),
      cover_(cover(formula_, weights)),
      delta_(delta),
      seed_(scramble(seed)) {
  Vec<Wide> sums;
  for (size_t i = 0; i < cover_.terms.size(); ++i)
    sums.push_back(total_ += chance_of_term(formula_, cover_.terms[i], weights).yes);
  if (total_ < 1) {
    for (Wide sum : sums) cumulative_.push_back(double(sum / total_));
  } else {  // Plain sampling hits more often.
    cover_ = {{}, false};
    total_ = 1;
  }
  for (uint32_t id : formula_.variables)
    coins_.emplace_back(Bernoulli<double>{double(weights[id].yes), double(weights[id].no)});
}

double KarpLuby::ticks_per_batch(double variables, double size) {
  return 20'000 + WorldGenerator::kTicksPerDraw * variables + 4 * size;
}

void KarpLuby::run(double ratio, double ticks, unsigned threads) {
  const uint64_t batch_ticks = uint64_t(
      ticks_per_batch(double(coins_.size()), double(cover_.terms.items.size() + formula_.size())));
  std::vector<std::unique_ptr<Batch>> workspaces(threads);
  while (ticks > 0 && !total_.zero()) {
    const Interval known = interval();
    if (known.high.yes < known.low.yes * ratio) return;
    const uint64_t done = tally_.worlds / Worlds::kCount, count = 2 + done / 16 * 2;
    std::atomic<uint64_t> hits{0};
    parallel_for(count, count * batch_ticks > 500'000 ? threads : 1,
                 [&](size_t i, unsigned thread) {
                   if (!workspaces[thread]) workspaces[thread] = std::make_unique<Batch>(*this);
                   spend(batch_ticks);
                   hits += workspaces[thread]->count_hits(done + i);
                 });
    tally_ = {tally_.worlds + count * Worlds::kCount, tally_.hits + hits};
    worker().counts.samples += count * Worlds::kCount;
    ticks -= double(count * batch_ticks);
  }
}

Interval KarpLuby::interval() const {
  if (total_.zero()) return Interval::point(Chance::certain(false));
  const Range rate = confidence_sequence(tally_, delta_);
  return {chance_of(total_ * rate.low), chance_of(total_ * rate.high)};
}

Chance KarpLuby::estimate() const { return chance_of(total_ * tally_.rate()); }

}  // namespace probdb
