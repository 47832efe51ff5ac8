#include "approximate/sample.hpp"

#include <array>
#include <bitset>
#include <memory>

namespace probdb {
namespace {

constexpr size_t kWords = 8, kWorlds = 64 * kWords;
using Worlds = std::array<uint64_t, kWords>;  // one bit for each

// Blackman and Vigna's xoshiro256++.
class Random {
 public:
  explicit Random(uint64_t seed) {
    for (uint64_t& word : state_) word = scramble(seed += 0x9E3779B97F4A7C15u);
  }
  uint64_t bits() {
    auto& [a, b, c, d] = state_;
    const uint64_t result = rotated(a + d, 23) + a, shifted = b << 17;
    c ^= a;
    d ^= b;
    b ^= c;
    a ^= d;
    c ^= shifted;
    d = rotated(d, 45);
    return result;
  }
  double uniform() { return (double(bits() >> 12) + 0.5) * 0x1p-52; }  // never 0 or 1

  // 64 bits, each set with probability threshold / 2^64. They compare their random numbers with
  // the threshold digit by digit, all together, and are settled after about eight digits.
  uint64_t biased_bits(uint64_t threshold) {
    uint64_t below = 0;
    for (uint64_t tied = ~uint64_t(0); tied && threshold; threshold <<= 1) {
      const uint64_t differ = tied & bits();
      below |= differ & -(threshold >> 63);
      tied ^= differ;
    }
    return below;
  }

 private:
  static uint64_t rotated(uint64_t x, int by) { return x << by | x >> (64 - by); }
  std::array<uint64_t, 4> state_;
};

// The far end, towards `limit`, of the rates whose divergence from `seen` is at most `allowed`.
double furthest_rate(double seen, double limit, double allowed) {
  double near = seen;
  for (int i = 0; i < 60 && near != limit; ++i) {
    const double rate = (near + limit) / 2;
    const double divergence = (seen > 0 ? seen * std::log(seen / rate) : 0) +
                              (seen < 1 ? (1 - seen) * std::log((1 - seen) / (1 - rate)) : 0);
    (divergence <= allowed ? near : limit) = rate;
  }
  return limit;
}

}  // namespace

class Sampler::Batch {
 public:
  explicit Batch(const Sampler& sampler) : sampler_(sampler), values_(sampler.formula_.nodes()) {}

  uint64_t count_hits(uint64_t number) {
    Random random(scramble(sampler_.seed_ + number));
    for (size_t i = 0; i < sampler_.coins_.size(); ++i)
      values_[i + 1] = toss(sampler_.coins_[i], random);
    Worlds hits;
    hits.fill(~uint64_t(0));
    if (sampler_.cover_.terms.size()) {
      force_terms(random);
      drop_repeats(hits);
    }
    if (!sampler_.cover_.tight) intersect(hits, evaluate());
    size_t count = 0;
    for (uint64_t word : hits) count += std::bitset<64>(word).count();
    return count;
  }

 private:
  static Worlds toss(const Coin& coin, Random& random) {
    Worlds heads{};
    if (coin.threshold) {
      for (uint64_t& word : heads) word = random.biased_bits(coin.threshold);
    } else {
      for (double at = -1;
           (at += 1 + std::floor(std::log(random.uniform()) * coin.gap_scale)) < kWorlds;)
        heads[size_t(at) / 64] |= uint64_t(1) << size_t(at) % 64;
    }
    for (uint64_t& word : heads) word ^= -uint64_t(coin.flipped);
    return heads;
  }

  void force_terms(Random& random) {
    const Vec<double>& cumulative = sampler_.cumulative_;
    // The worlds are alike so far, so they can as well take their terms in ascending order.
    std::array<double, kWorlds> points;
    double sum = 0;
    for (double& point : points) point = sum -= std::log(random.uniform());
    const double scale = cumulative.back() / (sum - std::log(random.uniform()));
    uint32_t term = 0;
    for (size_t world = 0; world < kWorlds; ++world) {
      while (term + 1 < cumulative.size() && cumulative[term] <= points[world] * scale) ++term;
      chosen_[world] = term;
      const uint64_t bit = uint64_t(1) << world % 64;
      for (Lit lit : sampler_.cover_.terms[term]) {
        uint64_t& word = values_[node_of(lit)][world / 64];
        word = is_negated(lit) ? word & ~bit : word | bit;
      }
    }
  }

  // Drops the worlds in which a term before the chosen one holds.
  void drop_repeats(Worlds& hits) const {
    Worlds covered{};
    uint32_t term = 0;
    for (size_t world = 0; world < kWorlds; ++world) {
      for (; term < chosen_[world]; ++term) {
        const Worlds holds = conjunction(sampler_.cover_.terms[term]);
        for (size_t i = 0; i < kWords; ++i) covered[i] |= holds[i];
      }
      hits[world / 64] &= ~(covered[world / 64] & uint64_t(1) << world % 64);
    }
  }

  Worlds evaluate() {
    const Formula& formula = sampler_.formula_;
    for (uint32_t gate = formula.first_gate(); gate < formula.nodes(); ++gate) {
      const Span<Lit> inputs = formula.inputs(gate);
      if (formula.is_xor(gate)) {
        const Worlds a = value(inputs[0]), b = value(inputs[1]);
        for (size_t i = 0; i < kWords; ++i) values_[gate][i] = a[i] ^ b[i];
      } else {
        values_[gate] = conjunction(inputs);
      }
    }
    return value(formula.root);
  }

  Worlds value(Lit lit) const {
    Worlds result = values_[node_of(lit)];
    for (uint64_t& word : result) word ^= -uint64_t(is_negated(lit));
    return result;
  }

  Worlds conjunction(Span<Lit> lits) const {
    Worlds all;
    all.fill(~uint64_t(0));
    for (Lit lit : lits) intersect(all, value(lit));
    return all;
  }

  static void intersect(Worlds& into, const Worlds& other) {
    for (size_t i = 0; i < kWords; ++i) into[i] &= other[i];
  }

  const Sampler& sampler_;
  Vec<Worlds> values_;  // per node
  std::array<uint32_t, kWorlds> chosen_;
};

Sampler::Sampler(Formula formula, const Weights& weights, double delta, uint64_t seed)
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
  for (uint32_t id : formula_.variables) {
    const Chance chance = weights[id];
    const double rarer = std::clamp(double(std::min(chance.yes, chance.no)), 1e-300, 0.5);
    const uint64_t threshold = rarer < 0.02 ? 0 : uint64_t(std::ldexp(rarer, 64));
    coins_.push_back({chance.no < chance.yes, threshold, 1 / std::log1p(-rarer)});
  }
}

void Sampler::run(double ratio, double ticks, unsigned threads) {
  const uint64_t batch_ticks =
      10'000 + 50 * coins_.size() + 3 * (cover_.terms.items.size() + formula_.size());
  std::vector<std::unique_ptr<Batch>> workspaces(threads);
  for (; ticks > 0 && !total_.zero();) {
    const Interval known = interval();
    if (known.high.yes < known.low.yes * ratio) return;
    const uint64_t count = 2 + batches_ / 16 * 2;
    std::atomic<uint64_t> hits{0};
    parallel_for(count, count * batch_ticks > 500'000 ? threads : 1,
                 [&](size_t i, unsigned thread) {
                   if (!workspaces[thread]) workspaces[thread] = std::make_unique<Batch>(*this);
                   spend(batch_ticks);
                   hits += workspaces[thread]->count_hits(batches_ + i);
                 });
    batches_ += count;
    hits_ += hits;
    worker().counts.samples += count * kWorlds;
    ticks -= double(count * batch_ticks);
  }
}

Interval Sampler::interval() const {
  if (total_.zero()) return Interval::point(Chance::certain(false));
  if (!batches_) return {Chance::certain(false), chance_of(total_)};
  // A rate is ruled out once the uniform mixture of all rates is 1 / delta times as likely. The
  // peak is Stirling's bound on the binomial probability of the hits at their own rate.
  const double n = double(batches_ * kWorlds), seen = double(hits_) / n;
  const double peak = 1 / std::sqrt(std::max(1.0, 6.28 * n * seen * (1 - seen)));
  const double allowed = (std::log((n + 1) * peak) - std::log(delta_)) / n;
  return {chance_of(total_ * furthest_rate(seen, 0, allowed)),
          chance_of(total_ * furthest_rate(seen, 1, allowed))};
}

Chance Sampler::estimate() const {
  return chance_of(batches_ ? total_ * (double(hits_) / double(batches_ * kWorlds)) : Wide(0));
}

}  // namespace probdb
