// What a file's text is made of, from which Python tells whether it needs normalising.
#pragma once

#include <array>
#include <bitset>
#include <cstdint>
#include <string>
#include <unordered_set>
#include <vector>

#include "words.hpp"

namespace probdb {

// A character and the marks after it: the last three of these, with the latest in the lowest bits.
using Cluster = uint64_t;
constexpr unsigned kCodeBits = 21;

inline char32_t last_code(Cluster cluster) { return cluster % (1u << kCodeBits); }

class Characters {
 public:
  static constexpr char32_t kCodeCount = 0x110000;

  explicit Characters(const std::u32string& marks) {
    for (const char32_t mark : marks) marks_.set(mark);
  }

  // Returns the cluster that now ends the text.
  Cluster add(char32_t code, Cluster before) {
    if (code >= marks_.size() || !marks_[code]) {
      // Most often the bit is set already, and a store would hold up the next character.
      if (uint64_t& word = codes_[code / 64]; !(word >> code % 64 & 1))
        word |= uint64_t(1) << code % 64;
      return code;
    }
    const Cluster cluster = before % (Cluster(1) << 2 * kCodeBits) << kCodeBits | code;
    Cluster& recent = recent_[cluster * 0x9e3779b97f4a7c15u >> (64 - kRecentBits)];
    if (recent != cluster) clusters_.insert(recent = cluster);
    return cluster;
  }

  // All that were added, other than marks.
  std::u32string codes() const {
    std::u32string found;
    for (size_t word = 0; word < codes_.size(); ++word)
      for (uint64_t bits = codes_[word]; bits; bits &= bits - 1)
        found += char32_t(64 * word + lowest_bit(bits));
    return found;
  }

  // All that end in a mark.
  std::vector<std::u32string> clusters() const {
    std::vector<std::u32string> found;
    for (Cluster cluster : clusters_)
      for (auto& text = found.emplace_back(); cluster; cluster >>= kCodeBits)
        text.insert(text.begin(), last_code(cluster));
    return found;
  }

 private:
  static constexpr unsigned kRecentBits = 12;

  std::bitset<0x10000> marks_;
  std::vector<uint64_t> codes_ = std::vector<uint64_t>(kCodeCount / 64);
  std::unordered_set<Cluster> clusters_;
  std::array<Cluster, 1 << kRecentBits> recent_{};  // spares most searches of `clusters_`
};

}  // namespace probdb
