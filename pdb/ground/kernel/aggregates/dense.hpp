// The distribution of one sum of integers, as an array.
//
// Convolution is direct, in a balanced tree, so each entry keeps its relative precision: an FFT's
// error would be absolute. What underflows is trimmed, which leaves n rows about 75 sigma entries.
#pragma once

#include "aggregates/masses.hpp"

namespace probdb {

// Each entry stays with chance `no`, and moves by `shift` with chance `yes`. There must be room.
template <class Mass>
inline void toss_in_place(Mass* masses, size_t n, int64_t shift, Mass yes, Mass no) {
  const auto update = [&](size_t i, bool has_source) {
    Mass sum = masses[i] * no;
    if (has_source) sum += masses[i - shift] * yes;
    masses[i] = sum;
  };
  const size_t edge = std::min(n, size_t(std::abs(shift)));
  if (shift < 0) {
    for (size_t i = 0; i < n; ++i) update(i, i < n - edge);
    return;
  }
  // Downwards, so that each source is read before it is written; in chunks, to be vectorised.
  constexpr size_t kChunk = 16;
  for (; n >= edge + kChunk; n -= kChunk) {
    Mass sums[kChunk], *chunk = masses + n - kChunk;
    const Mass* sources = chunk - shift;
    for (size_t i = 0; i < kChunk; ++i) (sums[i] = chunk[i] * no) += sources[i] * yes;
    for (size_t i = 0; i < kChunk; ++i) chunk[i] = sums[i];
  }
  for (; n > edge; --n) update(n - 1, true);
  for (size_t i = 0; i < edge; ++i) update(i, false);
}
void toss(double* masses, size_t n, int64_t shift, double yes, double no);
inline void toss(Moments* masses, size_t n, int64_t shift, Moments yes, Moments no) {
  toss_in_place(masses, n, shift, yes, no);
}

// Adds to `out`, which has room for all sums.
void convolve(double* out, Span<double> a, Span<double> b);
inline void convolve(Moments* out, Span<Moments> a, Span<Moments> b) {
  for (size_t i = 0; i < a.size(); ++i, spend(5 * b.size()))
    for (size_t j = 0; j < b.size(); ++j) out[i + j] += a[i] * b[j];
}

// About how many entries the sum of these rows has. `weight_of` is given each of them.
template <class Range, class Weight>
double width_of(const Range& rows, const Field& field, Weight weight_of) {
  double total = 0, squares = 0;
  for (const auto& row : rows) {
    const double weight = double(weight_of(row));
    total += std::abs(weight);
    squares += weight * weight;
  }
  return std::min({total, 38 * std::sqrt(squares), double(field.ceiling)}) + 1;
}

template <class Mass>
class Dense {
 public:
  using Value = Mass;
  explicit Dense(const Rows& rows) : none(with_mass<Mass>(kScale)), rows_(&rows) {}

  static bool joins_cheaply(const Rows&) { return true; }
  static bool should_halve(const Rows& rows, Span<Leaf> leaves) {
    const Field& field = rows.fields[0];
    const auto weight_of = [&](Leaf leaf) { return field.weights[leaf.row]; };
    return leaves.size() > 64 && width_of(leaves, field, weight_of) < 4 * double(leaves.size());
  }

  void add(Span<Leaf> leaves) {
    for (Leaf leaf : leaves) {
      const int64_t weight = field().join(0, field().weights[leaf.row]);
      const Mass yes = rows_->present<Mass>(leaf), no = with_mass<Mass>(leaf.chance.no);
      cover({Range{weight, weight + 1}, range(), range(weight)});
      toss(masses_.data(), masses_.size(), weight, yes, no);
      at(weight) += none * yes;
      none = none * no;
      settle();
    }
  }

  Dense operator*(const Dense& b) const {
    Dense sum(*rows_);
    const bool both = !masses_.empty() && !b.masses_.empty();
    const Range sums{first_ + b.first_, range().last + b.range().last - 1};
    const auto beside = [](const Dense& one, const Dense& other) {
      return mass_of(other.none) > 0 ? one.range() : Range{};
    };
    sum.cover({beside(*this, b), beside(b, *this), both ? sums : Range{}});
    if (mass_of(b.none) > 0) sum.gain(*this, b.none);
    if (mass_of(none) > 0) sum.gain(b, none);
    if (both) convolve(&sum.at(sums.first), span_of(masses_), span_of(b.masses_));
    sum.none = none * b.none;
    sum.scale(1 / kScale);
    sum.settle();
    return sum;
  }

  static Dense mix(const Dense& a, const Dense& b, Bernoulli<double> share) {
    Dense mixed(*a.rows_);
    mixed.cover({a.range(), b.range()});
    mixed.gain(a, with_mass<Mass>(share.yes));
    mixed.gain(b, with_mass<Mass>(share.no));
    mixed.none = a.none * with_mass<Mass>(share.yes);
    mixed.none += b.none * with_mass<Mass>(share.no);
    mixed.settle();
    return mixed;
  }

  // Calls visit(state, mass) in order.
  template <class Visit>
  void each(Visit visit) const {
    for (int64_t state = first_; state < range().last; ++state)
      visit(&state, masses_[size_t(state - first_)]);
  }

  Mass none;  // of no row being present

 private:
  struct Range {
    int64_t first = 0, last = 0;
  };
  // Moments need no far tails. Short arrays keep all, since a condition may leave only the tail.
  static constexpr size_t kShort = 64;
  static constexpr double kNegligibleForMoments = 1e-40 * kScale;

  const Field& field() const { return rows_->fields[0]; }
  Range range(int64_t shift = 0) const {
    return {first_ + shift, first_ + shift + int64_t(masses_.size())};
  }
  Mass& at(int64_t state) { return masses_[size_t(state - first_)]; }

  // Widens the array to these ranges, which must include its own.
  void cover(std::initializer_list<Range> ranges) {
    Range all;
    for (Range one : ranges) {
      if (one.first == one.last) continue;
      if (all.first == all.last) all = one;
      all = {std::min(all.first, one.first), std::max(all.last, one.last)};
    }
    if (size_t(all.last - all.first) > 16 * kMostValues) throw TooManyValues();
    if (!masses_.empty()) masses_.insert(masses_.begin(), size_t(first_ - all.first), Mass());
    first_ = all.first;
    masses_.resize(size_t(all.last - all.first));
    spend(20 + masses_.size());
  }

  void gain(const Dense& b, Mass factor) {
    b.each([&](const int64_t* state, const Mass& mass) { at(*state) += mass * factor; });
  }

  void scale(double factor) {
    none = none * with_mass<Mass>(factor);
    for (Mass& mass : masses_) mass = mass * with_mass<Mass>(factor);
  }

  // Merges all beyond the ceiling, and trims both ends.
  void settle() {
    if (mass_of(none) < kNegligible) none = Mass();
    if (!masses_.empty() && range().last - 1 > field().ceiling) {
      first_ = std::min(first_, field().ceiling);
      const size_t top = size_t(field().ceiling - first_);
      const auto plus = [](Mass a, const Mass& b) { return a += b; };
      const Mass beyond = std::reduce(masses_.begin() + top, masses_.end(), Mass(), plus);
      masses_.resize(top + 1);
      masses_[top] = beyond;
    }
    const bool is_rough = std::is_same_v<Mass, Moments> && masses_.size() > kShort;
    const auto matters = [&](const Mass& mass) {
      return mass_of(mass) >= (is_rough ? kNegligibleForMoments : kNegligible);
    };
    masses_.erase(std::find_if(masses_.rbegin(), masses_.rend(), matters).base(), masses_.end());
    const auto kept = std::find_if(masses_.begin(), masses_.end(), matters);
    first_ += kept - masses_.begin();
    masses_.erase(masses_.begin(), kept);
  }

  const Rows* rows_;
  int64_t first_ = 0;
  Vec<Mass> masses_;
};

}  // namespace probdb
