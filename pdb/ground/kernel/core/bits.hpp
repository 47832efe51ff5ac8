// What C++20 has in <bit>, and other single instructions.
#pragma once

#include <bitset>
#include <cstdint>

namespace probdb {

inline unsigned count_bits(uint64_t word) { return unsigned(std::bitset<64>(word).count()); }

inline unsigned bit_length(uint64_t word) {
#if defined(__GNUC__)
  return word ? 64 - unsigned(__builtin_clzll(word)) : 0;
#else
  for (unsigned shift = 1; shift < 64; shift *= 2) word |= word >> shift;
  return count_bits(word);
#endif
}

// 64 if none is set.
inline unsigned lowest_bit(uint64_t word) {
#if defined(__GNUC__)
  return word ? unsigned(__builtin_ctzll(word)) : 64;
#else
  return count_bits(~word & (word - 1));
#endif
}

inline void prefetch([[maybe_unused]] const void* address) {
#if defined(__GNUC__)
  __builtin_prefetch(address);
#endif
}

}  // namespace probdb
