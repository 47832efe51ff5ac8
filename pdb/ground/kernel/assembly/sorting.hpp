// Sorts the rows of a table of integers, on all threads.
#pragma once

#include "core/lists.hpp"

namespace probdb {

// The numbers of the rows, in lexicographic order. All columns have the same length.
Vec<uint32_t> sorted_rows(const Vec<Span<int64_t>>& columns);

}  // namespace probdb
