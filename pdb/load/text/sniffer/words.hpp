// Searches text eight bytes at a time. The text must end in zero bytes, at which all searches stop.
#pragma once

#include <bitset>
#include <cstdint>
#include <cstring>
#include <string>
#include <string_view>

namespace probdb {

constexpr size_t kPadding = 16;  // how many of them

constexpr uint64_t repeated(unsigned char byte) { return 0x0101010101010101u * byte; }

// Of a word that has one.
inline unsigned lowest_bit(uint64_t word) {
#if defined(__GNUC__)
  return unsigned(__builtin_ctzll(word));
#else
  return unsigned(std::bitset<64>(~word & (word - 1)).count());
#endif
}

// The first byte is the lowest.
inline uint64_t word_at(const char* at) {
  uint64_t word;
  std::memcpy(&word, at, sizeof word);
#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
  word = __builtin_bswap64(word);
#endif
  return word;
}

// The first byte whose top bit `flag` sets. Carries may spoil the later ones, which do not matter.
template <class Flag>
const char* find_flagged(const char* at, Flag flag) {
  for (;; at += 8)
    if (const uint64_t flags = flag(word_at(at)) & repeated(0x80))
      return at + lowest_bit(flags) / 8;
}

inline const char* skip_digits(const char* at) {
  return find_flagged(at, [](uint64_t word) {
    const uint64_t values = word ^ repeated('0');
    return values | (values + repeated(0x80 - 10));
  });
}

// Passes over printable ASCII, other than a double quote and `special`.
inline const char* skip_plain(const char* at, char special) {
  return find_flagged(at, [special](uint64_t word) {
    const auto equals = [word](char byte) { return (word ^ repeated(byte)) - repeated(1); };
    return word | (word - repeated(' ')) | equals('"') | equals(special);
  });
}

// Moves past `word`, which is shorter than the padding, if it comes next.
template <size_t kSize>
bool take(const char*& at, const char (&word)[kSize]) {
  const bool is_next = *at == *word && std::memcmp(at, word, kSize - 1) == 0;
  if (is_next) at += kSize - 1;
  return is_next;
}

inline bool take(const char*& at, char byte) {
  const bool is_next = *at == byte;
  if (is_next) ++at;
  return is_next;
}

// Bytes other than zero that are expected to come again.
class Phrase {
 public:
  Phrase() = default;
  Phrase(const char* start, const char* end) : bytes_(std::string(start, end).append(8, '\0')) {}

  bool take(const char*& at) const {
    if (bytes_.empty()) return false;
    const size_t size = bytes_.size() - 8;
    const auto difference = [&](size_t place) {
      return word_at(at + place) ^ word_at(bytes_.data() + place);
    };
    size_t done = 0;
    for (; size - done > 8; done += 8)
      if (difference(done)) return false;
    if (difference(done) << 8 * (8 - (size - done))) return false;
    at += size;
    return true;
  }

 private:
  std::string bytes_;
};

}  // namespace probdb
