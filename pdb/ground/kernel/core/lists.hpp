// Many short lists in flat arrays, and a hash table that gives equal lists one number.
#pragma once

#include <numeric>
#include <utility>

#include "core/monitor.hpp"

namespace probdb {

constexpr uint32_t kNone = UINT32_MAX;

class Lists {
 public:
  size_t size() const { return ends_.size(); }
  Span<uint32_t> operator[](size_t i) const {
    return {items.data() + (i ? ends_[i - 1] : 0), items.data() + ends_[i]};
  }
  // Makes a list of the items pushed since the last one.
  void close() {
    if (items.size() >= kNone) throw std::bad_alloc();
    ends_.push_back(uint32_t(items.size()));
  }
  template <class Range>
  void add(const Range& list) {
    for (uint32_t item : list) items.push_back(item);
    close();
  }
  void clear() {
    items.clear();
    ends_.clear();
  }
  void reserve(size_t lists, size_t total) {
    ends_.reserve(lists);
    items.reserve(total);
  }

  // For each key below `keys`, the values that each(emit) pairs with it by emit(key, value).
  template <class Each>
  static Lists grouped(size_t keys, Each each) {
    Lists groups;
    groups.ends_.assign(keys, 0);
    each([&](uint32_t key, uint32_t) { ++groups.ends_[key]; });
    uint32_t total = 0;
    for (uint32_t& end : groups.ends_) total += std::exchange(end, total);
    groups.items.resize(total);
    each([&](uint32_t key, uint32_t value) { groups.items[groups.ends_[key]++] = value; });
    spend(5 * (keys + total));
    return groups;
  }
  // For each item below `limit`, the lists that hold it.
  Lists inverted(size_t limit) const {
    return grouped(limit, [&](auto emit) {
      for (uint32_t i = 0; i < size(); ++i)
        for (uint32_t item : (*this)[i]) emit(item, i);
    });
  }

  Vec<uint32_t> items;

 private:
  Vec<uint32_t> ends_;
};

inline uint64_t scramble(uint64_t x) {
  x = (x ^ (x >> 31)) * 0x9E3779B97F4A7C15u;
  x = (x ^ (x >> 29)) * 0xD6E8FEB86659FD93u;
  return x ^ (x >> 32);
}

inline Vec<uint32_t> indices(size_t n) {
  Vec<uint32_t> all(n);
  std::iota(all.begin(), all.end(), 0);
  return all;
}

template <class T>
void sort_distinct(Vec<T>& items) {
  if (!std::is_sorted(items.begin(), items.end())) std::sort(items.begin(), items.end());
  items.erase(std::unique(items.begin(), items.end()), items.end());
}

// Numbers distinct lists in the order of their arrival. It compares contents, never hashes alone.
class Interner {
 public:
  explicit Interner(size_t expected = 0) {
    size_t slots = 8;
    while (slots < 2 * expected) slots *= 2;
    slots_.assign(slots, {0, kNone});
  }

  // The list's number, or kNone.
  uint32_t find(Span<uint32_t> list) const { return slots_[locate(list, hash_of(list))].number; }

  // The list's number, and whether it is new.
  std::pair<uint32_t, bool> intern(Span<uint32_t> list) {
    if (2 * lists.size() >= slots_.size()) grow();
    const uint32_t hash = hash_of(list);
    Slot& slot = slots_[locate(list, hash)];
    if (slot.number != kNone) return {slot.number, false};
    lists.add(list);
    slot = {hash, uint32_t(lists.size() - 1)};
    return {slot.number, true};
  }

  Lists lists;

 private:
  struct Slot {
    uint32_t hash, number;
  };
  static uint32_t hash_of(Span<uint32_t> list) {
    uint64_t mixed = 0;
    for (uint32_t item : list) mixed = (mixed + item + 1) * 0x9E3779B97F4A7C15u + (mixed >> 32);
    return uint32_t(scramble(mixed));
  }
  size_t locate(Span<uint32_t> list, uint32_t hash) const {
    for (size_t at = hash;; ++at) {
      const Slot slot = slots_[at &= slots_.size() - 1];
      if (slot.number == kNone || (slot.hash == hash && lists[slot.number] == list)) return at;
    }
  }
  void grow() {
    Vec<Slot> larger(2 * slots_.size(), {0, kNone});
    for (Slot slot : slots_) {
      if (slot.number == kNone) continue;
      size_t at = slot.hash;
      while (larger[at & (larger.size() - 1)].number != kNone) ++at;
      larger[at & (larger.size() - 1)] = slot;
    }
    slots_.swap(larger);
  }
  Vec<Slot> slots_;
};

}  // namespace probdb
