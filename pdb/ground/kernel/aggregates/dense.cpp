#include "aggregates/dense.hpp"

namespace probdb {
namespace {

constexpr size_t kAtOnce = 8;

// `in` must be readable from kAtOnce places before it.
ALSO_FOR("avx2") void add_shifted(double* __restrict out, const double* __restrict in, size_t n,
                                  const double* __restrict factors) {
  for (size_t i = 0; i < n; ++i) {
    double sum = out[i];
    for (size_t shift = 0; shift < kAtOnce; ++shift) sum += factors[shift] * *(in + i - shift);
    out[i] = sum;
  }
}

ALSO_FOR("avx2") void toss_doubles(double* masses, size_t n, int64_t shift, double yes, double no) {
  toss_in_place(masses, n, shift, yes, no);
}

Vec<double> padded(Span<double> items, size_t before) {
  Vec<double> all(before);
  all.insert(all.end(), items.begin(), items.end());
  all.insert(all.end(), kAtOnce, 0);
  return all;
}

}  // namespace

void toss(double* masses, size_t n, int64_t shift, double yes, double no) {
  toss_doubles(masses, n, shift, yes, no);
}

void convolve(double* out, Span<double> a, Span<double> b) {
  const Vec<double> factors = padded(a, 0), others = padded(b, kAtOnce);
  Vec<double> rising(b.size()), falling(b.size());
  const auto larger = [](double x, double y) { return std::max(x, y); };
  std::partial_sum(b.begin(), b.end(), rising.begin(), larger);
  std::partial_sum(others.rbegin() + kAtOnce, others.rend() - kAtOnce, falling.rbegin(), larger);
  for (size_t i = 0; i < a.size(); i += kAtOnce) {
    // Products that would be trimmed are not worth making, and their denormals are slow.
    const double least =
        kNegligible * kScale / *std::max_element(&factors[i], &factors[i + kAtOnce]);
    const size_t first = std::lower_bound(rising.begin(), rising.end(), least) - rising.begin();
    const size_t last = falling.rend() - std::lower_bound(falling.rbegin(), falling.rend(), least);
    if (first >= last) continue;
    const size_t n = last - first + std::min(kAtOnce, a.size() - i) - 1;
    add_shifted(out + i + first, &others[kAtOnce + first], n, &factors[i]);
    spend(n);
  }
}

}  // namespace probdb
