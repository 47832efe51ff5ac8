// What the eliminated part of a linear program means for the vertices that still border on it.
#pragma once

#include <array>

#include "core/bits.hpp"
#include "core/lists.hpp"

namespace probdb {

struct State {
  uint32_t truth = 0;    // by slot: the vertices that are taken to hold
  uint32_t derived = 0;  // those that have been shown to
  // Sixteen rows of sixteen bits: the facts that each fact would derive. Closed under paths, and
  // with nothing about facts that are derived already, so that equal meanings are equal states.
  std::array<uint64_t, 4> paths{};

  bool operator==(const State& other) const {
    return !((truth ^ other.truth) | (derived ^ other.derived) | (paths[0] ^ other.paths[0]) |
             (paths[1] ^ other.paths[1]) | (paths[2] ^ other.paths[2]) |
             (paths[3] ^ other.paths[3]));
  }
  uint64_t hash() const {
    uint64_t mixed = uint64_t(truth) << 32 | derived;
    for (uint64_t word : paths) mixed = (mixed ^ mixed >> 29) * 0x9E3779B97F4A7C15u + word;
    return scramble(mixed);
  }

  void add_path(unsigned from, unsigned to) {
    paths[from / 4] |= uint64_t(1) << (from % 4 * 16 + to);
  }
  bool has_path_to(unsigned to) const {
    return (paths[0] | paths[1] | paths[2] | paths[3]) >> to & kColumn;
  }

  // Paths can pass from one part to the other only at the `shared` slots (Warshall, 1962).
  State joined(const State& other, uint32_t shared) const {
    State both{truth | other.truth, derived | other.derived};
    for (size_t i = 0; i < 4; ++i) both.paths[i] = paths[i] | other.paths[i];
    for (uint32_t left = shared & kRow; left; left &= left - 1) {
      const unsigned via = lowest_bit(left);
      const uint64_t onward = both.row(via);
      for (uint64_t& word : both.paths) word |= (word >> via & kColumn) * onward;
      if (both.derived >> via & 1) both.derived |= uint32_t(onward);
    }
    for (size_t i = 0; i < 4; ++i)
      both.paths[i] &= ~((both.derived & kRow) * kColumn | kDiagonal << 4 * i);
    return both;
  }

  void forget(unsigned slot) {
    truth &= ~(1u << slot);
    derived &= ~(1u << slot);
    if (slot >= 16) return;
    paths[slot / 4] &= ~(kRow << slot % 4 * 16);
    for (uint64_t& word : paths) word &= ~(kColumn << slot);
  }

 private:
  static constexpr uint64_t kRow = 0xFFFF, kColumn = 0x0001000100010001,
                            kDiagonal = 0x0008000400020001;

  uint64_t row(unsigned from) const { return paths[from / 4] >> from % 4 * 16 & kRow; }
};

// Numbers distinct states in the order of their arrival.
class StateSet {
 public:
  explicit StateSet(size_t expected) { resize(2 * expected); }

  uint32_t intern(const State& state) {
    if (2 * states.size() >= slots_.size()) resize(4 * states.size());
    uint32_t& slot = slot_of(state);
    if (slot == kNone) {
      slot = uint32_t(states.size());
      states.push_back(state);
    }
    return slot;
  }

  Vec<State> states;

 private:
  uint32_t& slot_of(const State& state) {
    for (size_t at = state.hash();; ++at) {
      uint32_t& slot = slots_[at & (slots_.size() - 1)];
      if (slot == kNone || states[slot] == state) return slot;
    }
  }
  void resize(size_t least) {
    if (least >= kNone) throw std::bad_alloc();
    slots_.assign(size_t(2) << bit_length(least), kNone);
    states.reserve(slots_.size() / 4);
    for (uint32_t i = 0; i < states.size(); ++i) slot_of(states[i]) = i;
  }

  Vec<uint32_t> slots_;
};

}  // namespace probdb
