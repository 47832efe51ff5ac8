// The columns' leading bits are packed into one word, which settles nearly every comparison. Its
// top bits deal the rows into buckets that fit the cache, and each of those is sorted by itself.
#include "assembly/sorting.hpp"

#include "core/bits.hpp"

namespace probdb {
namespace {

constexpr size_t kRowsPerBucket = 16, kRowsPerThread = 1 << 15;
constexpr unsigned kMostBucketBits = 16;

struct Keyed {
  uint64_t prefix;
  uint32_t row;
};

Vec<uint64_t> prefixes(const Vec<Span<int64_t>>& columns) {
  Vec<uint64_t> packed(columns[0].size());
  unsigned free = 64;
  for (Span<int64_t> column : columns) {
    if (!free) break;
    const auto [least, most] = std::minmax_element(column.begin(), column.end());
    const uint64_t low = uint64_t(*least);
    const unsigned width = bit_length(uint64_t(*most) - low), taken = std::min(width, free);
    if (!taken) continue;
    free -= taken;
    for (size_t row = 0; row < packed.size(); ++row)
      packed[row] |= (uint64_t(column[row]) - low) >> (width - taken) << free;
    spend(2 * packed.size());
  }
  return packed;
}

}  // namespace

Vec<uint32_t> sorted_rows(const Vec<Span<int64_t>>& columns) {
  const size_t count = columns[0].size();
  if (count < 2) return indices(count);
  if (count >= kNone) throw std::bad_alloc();
  const unsigned bits = std::clamp(bit_length(count / kRowsPerBucket), 1u, kMostBucketBits);
  Vec<uint32_t> ends(size_t(1) << bits);
  Buffer<Keyed> keyed(count);
  {
    const Vec<uint64_t> packed = prefixes(columns);
    for (uint64_t prefix : packed) ++ends[prefix >> (64 - bits)];
    std::exclusive_scan(ends.begin(), ends.end(), ends.begin(), 0u);
    for (uint32_t row = 0; row < count; ++row)
      keyed[ends[packed[row] >> (64 - bits)]++] = {packed[row], row};
  }
  const auto precedes = [&](const Keyed& a, const Keyed& b) {
    if (a.prefix != b.prefix) return a.prefix < b.prefix;
    for (Span<int64_t> column : columns)
      if (column[a.row] != column[b.row]) return column[a.row] < column[b.row];
    return false;
  };
  Vec<uint32_t> order(count);
  const unsigned threads = count > kRowsPerThread ? worker().monitor.threads : 1;
  parallel_for(ends.size(), threads, [&](size_t bucket, unsigned) {
    const uint32_t first = bucket ? ends[bucket - 1] : 0, last = ends[bucket];
    std::sort(keyed.begin() + first, keyed.begin() + last, precedes);
    for (uint32_t at = first; at < last; ++at) order[at] = keyed[at].row;
    spend(30 * (last - first));
  });
  return order;
}

}  // namespace probdb
