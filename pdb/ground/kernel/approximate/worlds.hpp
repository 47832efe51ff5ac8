// Random worlds, 1,024 at a time. An event is a vector with one bit for each world, so that one
// AND or OR evaluates a gate in all of them, and a population count says how often it held.
#pragma once

#include <array>
#include <bitset>

#include "core/number.hpp"

namespace probdb {

// The worlds in which an event holds. Mark a hot loop over these ALSO_FOR("avx2").
struct alignas(64) Worlds {
  static constexpr size_t kWords = 16, kCount = 64 * kWords;

  static Worlds none() { return {}; }
  static Worlds all() { return ~none(); }

  Worlds& operator&=(const Worlds& other) { return *this = *this & other; }
  Worlds& operator|=(const Worlds& other) { return *this = *this | other; }
  Worlds operator&(const Worlds& other) const { return with(other, std::bit_and<>()); }
  Worlds operator|(const Worlds& other) const { return with(other, std::bit_or<>()); }
  Worlds operator^(const Worlds& other) const { return with(other, std::bit_xor<>()); }
  Worlds operator~() const {
    return with(*this, [](uint64_t word, uint64_t) { return ~word; });
  }

  // Comes to hold wherever both do. Returns whether that is anywhere new.
  bool gain(const Worlds& a, const Worlds& b) {
    uint64_t some = 0;
    VECTORISE
    for (size_t i = 0; i < kWords; ++i) {
      const uint64_t gained = a.words[i] & b.words[i] & ~words[i];
      words[i] |= gained;
      some |= gained;
    }
    return some != 0;
  }
  bool any() const {
    uint64_t some = 0;
    for (uint64_t word : words) some |= word;
    return some != 0;
  }
  uint32_t count() const {
    size_t total = 0;
    for (uint64_t word : words) total += std::bitset<64>(word).count();
    return uint32_t(total);
  }

  std::array<uint64_t, kWords> words;

 private:
  template <class Operation>
  Worlds with(const Worlds& other, Operation operation) const {
    Worlds result;
    for (size_t i = 0; i < kWords; ++i) result.words[i] = operation(words[i], other.words[i]);
    return result;
  }
};

// A probability, prepared for drawing. However small it is, it is not rounded away.
class Coin {
 public:
  explicit Coin(Bernoulli<double> chance);

 private:
  friend class WorldGenerator;
  static constexpr int kDigits = 12;

  bool flipped_;      // the rarer side is drawn, and that is "absent"
  uint32_t changes_;  // bit kDigits - k is set if binary digits k and k + 1 differ
  double rest_;       // the digits after those
  double gap_scale_;  // 0 unless gaps are drawn
};

// A seed and a stream's number fix all that is drawn, on any instruction set. So give each round of
// worlds a stream of its own, and results will not depend on which thread ran it.
class WorldGenerator {
 public:
  static constexpr uint64_t kTicksPerDraw = 90;

  WorldGenerator(uint64_t seed, uint64_t stream);

  void draw(const Coin& coin, Worlds& heads);
  double uniform() { return (double(next(0) >> 12) + 0.5) * 0x1p-52; }  // never 0 or 1

 private:
  // Doty-Humphrey's SFC64, once for each word.
  uint64_t next(size_t i) {
    const uint64_t result = a_[i] + b_[i] + counter_[i]++;
    a_[i] = b_[i] ^ (b_[i] >> 11);
    b_[i] = c_[i] + (c_[i] << 3);
    c_[i] = (c_[i] << 24 | c_[i] >> 40) + result;
    return result;
  }
  template <size_t... digits>
  uint64_t toss(size_t i, uint64_t& heads, const uint64_t* changes, std::index_sequence<digits...>);

  alignas(64) std::array<uint64_t, Worlds::kWords> a_, b_, c_, counter_;
};

}  // namespace probdb
