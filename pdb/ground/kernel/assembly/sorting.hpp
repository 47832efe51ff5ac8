// Sorts and ranks integers, on all threads.
#pragma once

#include "core/lists.hpp"

namespace probdb {

// The numbers of the rows, in lexicographic order. All columns have the same length.
Buffer<uint32_t> sorted_rows(const Vec<Span<int32_t>>& columns);

// The distinct values of a column, numbered from the least.
struct Ranking {
  Buffer<int32_t> ranks;     // of each row's value
  Buffer<uint32_t> holders;  // for each rank, a row that has it
};
Ranking rank_values(Span<int64_t> column);

}  // namespace probdb
