// The columns' leading bits are packed into one word, which settles nearly every comparison, and
// the words are sorted by radix from the top.
#include "assembly/sorting.hpp"

#include "core/bits.hpp"

namespace probdb {
namespace {

constexpr size_t kFewRows = 48;
constexpr unsigned kMostDigitBits = 11;
// Values that spread over at most so many places per row are ranked without a sort.
constexpr uint64_t kPlacesPerRow = 8;

struct Keyed {
  uint64_t prefix;
  uint32_t row;
};

// The least value, and how far the greatest is from it.
template <class T>
std::pair<uint64_t, uint64_t> spread_of(Span<T> column) {
  T least = column[0], most = column[0];
  for (T value : column) {
    least = std::min(least, value);
    most = std::max(most, value);
  }
  spend(column.size());
  return {uint64_t(least), uint64_t(most) - uint64_t(least)};
}

// Sorts `count` rows into `from` or `to`, as `ends_in_from` says, and spoils the other.
template <class Precedes>
void sort_by_radix(Keyed* from, Keyed* to, size_t count, bool ends_in_from, unsigned threads,
                   Precedes precedes) {
  uint64_t differing = 0;
  if (count > kFewRows)
    for (size_t i = 0; i < count; ++i) differing |= from[i].prefix ^ from[0].prefix;
  if (!differing) {
    std::sort(from, from + count, precedes);
    if (!ends_in_from) std::copy_n(from, count, to);
    return spend(20 * count);
  }
  const unsigned length = bit_length(differing);
  const unsigned bits = std::min({length, bit_length(count) - 1, kMostDigitBits});
  const auto digit = [&](const Keyed& row) {
    return (row.prefix >> (length - bits)) & ((1u << bits) - 1);
  };
  Vec<uint32_t> ends(size_t(1) << bits);
  for (size_t i = 0; i < count; ++i) ++ends[digit(from[i])];
  std::exclusive_scan(ends.begin(), ends.end(), ends.begin(), 0u);
  for (size_t i = 0; i < count; ++i) to[ends[digit(from[i])]++] = from[i];
  spend(5 * count);
  const auto sort_bucket = [&](size_t bucket, unsigned = 0) {
    const uint32_t first = bucket ? ends[bucket - 1] : 0, size = ends[bucket] - first;
    if (size > 1) return sort_by_radix(to + first, from + first, size, !ends_in_from, 1, precedes);
    if (size && ends_in_from) from[first] = to[first];
  };
  if (threads > 1) return parallel_for(ends.size(), threads, sort_bucket);
  for (size_t bucket = 0; bucket < ends.size(); ++bucket) sort_bucket(bucket);
}

// `breaks_tie` compares two rows whose prefixes are equal.
template <class Tie>
void sort_keyed(Buffer<Keyed>& keyed, Tie breaks_tie) {
  Buffer<Keyed> spare(keyed.size());
  sort_by_radix(keyed.data(), spare.data(), keyed.size(), true, threads_for(keyed.size()),
                [&](const Keyed& a, const Keyed& b) {
                  return a.prefix != b.prefix ? a.prefix < b.prefix : breaks_tie(a.row, b.row);
                });
}

Buffer<Keyed> with_prefixes(const Vec<Span<int32_t>>& columns) {
  Vec<std::pair<uint64_t, uint64_t>> spreads(columns.size());
  Buffer<Keyed> keyed(columns[0].size());
  parallel_for(columns.size(), threads_for(keyed.size()),
               [&](size_t place, unsigned) { spreads[place] = spread_of(columns[place]); });
  for_each_run(keyed.size(), [&](size_t first, size_t last) {
    for (size_t row = first; row < last; ++row) keyed[row] = {0, uint32_t(row)};
    unsigned free = 64;
    for (size_t place = 0; place < columns.size() && free; ++place) {
      const auto [least, spread] = spreads[place];
      const unsigned width = bit_length(spread), taken = std::min(width, free);
      free -= taken;
      for (size_t row = first; taken && row < last; ++row)
        keyed[row].prefix |= (uint64_t(columns[place][row]) - least) >> (width - taken) << free;
    }
  });
  return keyed;
}

void rank_by_place(Span<int64_t> column, uint64_t least, uint64_t spread, Ranking& ranking) {
  Vec<uint32_t> places(spread + 1, kNone);  // first a row with the value, and then its rank
  for (uint32_t row = 0; row < column.size(); ++row) places[uint64_t(column[row]) - least] = row;
  ranking.holders.reserve(std::min(places.size(), column.size()));
  for (uint32_t& place : places)
    if (place != kNone)
      ranking.holders.push_back(std::exchange(place, uint32_t(ranking.holders.size())));
  spend(column.size() + places.size());
  for_each_run(column.size(), [&](size_t first, size_t last) {
    for (size_t row = first; row < last; ++row)
      ranking.ranks[row] = int32_t(places[uint64_t(column[row]) - least]);
  });
}

void rank_by_sorting(Span<int64_t> column, uint64_t least, Ranking& ranking) {
  Buffer<Keyed> keyed(column.size());
  for (uint32_t row = 0; row < column.size(); ++row)
    keyed[row] = {uint64_t(column[row]) - least, row};
  sort_keyed(keyed, [](uint32_t, uint32_t) { return false; });
  for (size_t at = 0; at < keyed.size(); ++at) {
    if (!at || keyed[at].prefix != keyed[at - 1].prefix) ranking.holders.push_back(keyed[at].row);
    ranking.ranks[keyed[at].row] = int32_t(ranking.holders.size() - 1);
    spend(5);
  }
}

}  // namespace

Buffer<uint32_t> sorted_rows(const Vec<Span<int32_t>>& columns) {
  if (!columns[0].size()) return {};
  Buffer<Keyed> keyed = with_prefixes(columns);
  sort_keyed(keyed, [&](uint32_t a, uint32_t b) {
    for (Span<int32_t> column : columns)
      if (column[a] != column[b]) return column[a] < column[b];
    return false;
  });
  Buffer<uint32_t> order(keyed.size());
  for (size_t at = 0; at < keyed.size(); ++at) order[at] = keyed[at].row;
  return order;
}

Ranking rank_values(Span<int64_t> column) {
  if (column.size() > INT32_MAX) throw std::bad_alloc();
  Ranking ranking{Buffer<int32_t>(column.size()), {}};
  if (!column.size()) return ranking;
  if (const auto [least, spread] = spread_of(column); spread / kPlacesPerRow < column.size())
    rank_by_place(column, least, spread, ranking);
  else
    rank_by_sorting(column, least, ranking);
  return ranking;
}

}  // namespace probdb
