// To draw an event of probability 0.d1 d2 d3 ... in binary, toss a fair coin until it shows tails,
// and if that took k tosses, answer dk (Knuth and Yao, 1976). One random word is a toss in each of
// 64 worlds. The first tosses are made for all words alike, in vector instructions, and the rare
// world that is still waiting after them is finished on its own. For a rare event it is quicker
// to draw the gaps between the worlds in which it holds.
#include "approximate/worlds.hpp"

#include "core/lists.hpp"

namespace probdb {
namespace {

// A gap is drawn from 52 random bits, which cannot tell the smallest probabilities from 0.
constexpr double kLeastForGaps = 0x1p-32, kMostForGaps = 0x1p-9;

}  // namespace

Coin::Coin(Bernoulli<double> chance) : flipped_(chance.no < chance.yes) {
  const double scaled = std::ldexp(std::min(chance.yes, chance.no), kDigits);
  assert(scaled >= 0 && scaled < 1 << kDigits);
  const uint32_t digits = uint32_t(scaled);
  changes_ = digits ^ digits << 1;
  rest_ = scaled - digits;
  const double rarer = std::min(chance.yes, chance.no);
  gap_scale_ = kLeastForGaps < rarer && rarer < kMostForGaps ? 1 / std::log1p(-rarer) : 0;
}

WorldGenerator::WorldGenerator(uint64_t seed, uint64_t stream) {
  uint64_t state = scramble(scramble(seed) + stream);
  for (auto* words : {&a_, &b_, &c_, &counter_})
    for (uint64_t& word : *words) word = scramble(state += 0x9E3779B97F4A7C15u);
}

// Moves the worlds that go on tossing from one digit to the next. Returns those still waiting.
template <size_t... digits>
inline uint64_t WorldGenerator::toss(size_t i, uint64_t& heads, const uint64_t* changes,
                                     std::index_sequence<digits...>) {
  uint64_t waiting = ~uint64_t(0);
  ((waiting &= next(i), heads ^= waiting & changes[digits]), ...);
  return waiting;
}

ALSO_FOR("avx2") void WorldGenerator::draw(const Coin& coin, Worlds& heads) {
  if (coin.gap_scale_) {
    heads = coin.flipped_ ? Worlds::all() : Worlds::none();
    for (double at = -1;
         (at += 1 + std::floor(std::log(uniform()) * coin.gap_scale_)) < Worlds::kCount;)
      heads.words[size_t(at) / 64] ^= uint64_t(1) << size_t(at) % 64;
    return;
  }
  uint64_t changes[Coin::kDigits + 1];
  for (int k = 0; k <= Coin::kDigits; ++k)
    changes[k] = 0 - uint64_t(coin.changes_ >> (Coin::kDigits - k) & 1);
  const uint64_t first = changes[0] ^ (0 - uint64_t(coin.flipped_));
  Worlds drawn, waiting;
  for (size_t i = 0; i < Worlds::kWords; ++i) {
    drawn.words[i] = first;
    waiting.words[i] =
        toss(i, drawn.words[i], changes + 1, std::make_index_sequence<Coin::kDigits>());
  }
  heads = drawn;
  if (!waiting.any()) return;
  for (size_t i = 0; i < Worlds::kWords; ++i) {
    double rest = coin.rest_;
    for (uint64_t left = waiting.words[i]; left && rest > 0;) {
      const uint64_t stopping = left & next(i);
      const bool digit = (rest *= 2) >= 1;
      rest -= digit;
      heads.words[i] ^= digit ? stopping : 0;
      left ^= stopping;
    }
  }
}

}  // namespace probdb
