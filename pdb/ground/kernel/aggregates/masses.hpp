// What a distribution holds for each value: a probability, or that with two moments of a sum.
//
// `*` joins independent parts and `+=` joins exclusive cases, so neither subtracts a probability.
// Masses are kept times kScale, so that the product of two far tails is still a normal double.
#pragma once

#include "core/lists.hpp"
#include "core/number.hpp"

namespace probdb {

constexpr double kScale = 0x1p511;
constexpr double kNegligible = 0x1p-1050 * kScale;

// The mean and the variance are conditional on the value.
struct Moments {
  double mass = 0, mean = 0, variance = 0;

  Moments operator*(const Moments& b) const {
    return {mass * b.mass, mean + b.mean, variance + b.variance};
  }
  // As by Chan, Golub and LeVeque (1979), which no large mean can spoil.
  Moments& operator+=(const Moments& b) {
    if (b.mass == 0) return *this;
    if (mass == 0) return *this = b;
    const double total = mass + b.mass, mine = mass / total, other = b.mass / total;
    const double gap = b.mean - mean;
    return *this = {total, mine < other ? b.mean - mine * gap : mean + other * gap,
                    mine * variance + other * b.variance + mine * other * gap * gap};
  }
};

inline double mass_of(double mass) { return mass; }
inline double mass_of(const Moments& moments) { return moments.mass; }

template <class Mass>
Mass with_mass(double mass, double amount = 0) {
  if constexpr (std::is_same_v<Mass, Moments>)
    return {mass, amount, 0};
  else
    return mass;
}

// A row whose presence is independent of all else that is being summed.
struct Leaf {
  uint32_t row;
  Bernoulli<double> chance;
};

// One of the integers that make an aggregate's state. Rows are added to it, or else it is the
// greatest of them.
struct Field {
  Span<int64_t> weights;  // by row
  bool is_greatest = false;
  // If any, only the number of these that the state reaches matters.
  Span<int64_t> cuts;
  int64_t ceiling = INT64_MAX;  // beyond which it need not be counted

  int64_t join(int64_t a, int64_t b) const {
    return std::min(is_greatest ? std::max(a, b) : a + b, ceiling);
  }
  // The least and the greatest state that cannot be told from this one.
  std::pair<int64_t, int64_t> band(int64_t state) const {
    if (!cuts.size()) return {state, state};
    const int64_t* next = std::upper_bound(cuts.begin(), cuts.end(), state);
    return {next == cuts.first ? INT64_MIN : next[-1], next == cuts.last ? INT64_MAX : *next - 1};
  }
};

struct Rows {
  Span<int64_t> groups;
  Vec<Field> fields;
  Span<double> amounts;  // whose sum's moments are wanted, if any are

  template <class Mass>
  Mass present(Leaf leaf) const {
    return with_mass<Mass>(leaf.chance.yes, amounts.size() ? amounts[leaf.row] : 0);
  }
};

constexpr size_t kMostFields = 6;
constexpr size_t kMostValues = 1 << 20;  // of one distribution
struct TooManyValues {};

}  // namespace probdb
