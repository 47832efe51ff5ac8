// Probabilities that keep their digits: nothing here subtracts, and nothing underflows.
#pragma once

#include <cmath>

#include "core/monitor.hpp"

namespace probdb {

// A non-negative double with an exponent of unlimited range: mantissa * 2^(512 * scale).
class Wide {
 public:
  Wide(double value = 0) : mantissa_(value) {
    normalise();
    normalise();
  }
  explicit operator double() const {
    if (scale_ == 0) return mantissa_;
    return std::ldexp(mantissa_, 512 * int(std::clamp<int64_t>(scale_, -4, 4)));
  }
  bool zero() const { return mantissa_ == 0; }

  friend Wide operator*(Wide a, Wide b) { return {a.mantissa_ * b.mantissa_, a.scale_ + b.scale_}; }
  friend Wide operator/(Wide a, Wide b) { return {a.mantissa_ / b.mantissa_, a.scale_ - b.scale_}; }
  friend Wide operator+(Wide a, Wide b) {
    if (a.scale_ == b.scale_) return {a.mantissa_ + b.mantissa_, a.scale_};
    if (a < b) std::swap(a, b);
    return a.scale_ == b.scale_ + 1 ? Wide(a.mantissa_ + b.mantissa_ * 0x1p-512, a.scale_) : a;
  }
  friend bool operator<(Wide a, Wide b) {
    if (a.scale_ == b.scale_ || a.zero() || b.zero()) return a.mantissa_ < b.mantissa_;
    return a.scale_ < b.scale_;
  }
  Wide& operator*=(Wide other) { return *this = *this * other; }
  Wide& operator+=(Wide other) { return *this = *this + other; }

 private:
  Wide(double mantissa, int64_t scale) : mantissa_(mantissa), scale_(scale) { normalise(); }
  void normalise() {
    if (mantissa_ >= 0x1p256) {
      mantissa_ *= 0x1p-512;
      ++scale_;
    } else if (mantissa_ < 0x1p-256) {
      mantissa_ *= 0x1p512;
      scale_ = zero() ? 0 : scale_ - 1;
    }
  }
  double mantissa_;
  int64_t scale_ = 0;
};

// The probability of an event and of its negation. The operators assume independence.
template <class Number>
struct Bernoulli {
  Number yes, no;

  static Bernoulli certain(bool holds) { return {double(holds), double(!holds)}; }
  Bernoulli operator~() const { return {no, yes}; }
  Bernoulli negated_if(bool negate) const { return negate ? ~*this : *this; }
  Bernoulli operator&(Bernoulli b) const { return {yes * b.yes, no + yes * b.no}; }
  Bernoulli operator|(Bernoulli b) const { return ~(~*this & ~b); }
  Bernoulli operator^(Bernoulli b) const { return choose(~b, b); }
  Bernoulli choose(Bernoulli if_yes, Bernoulli if_no) const {
    return {yes * if_yes.yes + no * if_no.yes, yes * if_yes.no + no * if_no.no};
  }
  // The smaller side has the smaller rounding error, so it settles comparisons and values.
  bool operator<(Bernoulli b) const { return yes < no || b.yes < b.no ? yes < b.yes : b.no < no; }
  Number probability() const { return yes < no ? yes : Number(1 - double(no)); }
};

using Chance = Bernoulli<Wide>;
using Weights = Vec<Chance>;  // by variable id

inline Chance chance_of(Wide p) { return p < 1 ? Chance{p, 1 - double(p)} : Chance::certain(true); }

// Bounds on a probability. The operators assume independence.
struct Interval {
  Chance low = Chance::certain(false), high = Chance::certain(true);
  bool exact = false;

  static Interval point(Chance value) { return {value, value, true}; }
  Interval operator~() const { return {~high, ~low, exact}; }
  Interval negated_if(bool negate) const { return negate ? ~*this : *this; }
  Interval operator&(const Interval& b) const {
    return {low & b.low, high & b.high, exact && b.exact};
  }
  Interval operator^(const Interval& b) const {
    const auto [least, most] =
        std::minmax({low ^ b.low, low ^ b.high, high ^ b.low, high ^ b.high});
    return {least, most, exact && b.exact};
  }
  // Narrows to what both say. Should they disagree, this one is believed.
  void narrow(const Interval& other) {
    if (exact) return;
    if (other.exact) return void(*this = other);
    low = std::min(std::max(low, other.low), high);
    high = std::max(std::min(high, other.high), low);
    exact = high.yes.zero() || low.no.zero();
  }
  // The width, roughly: good for steering only.
  Wide gap() const {
    const bool small = high.yes < low.no;
    const Wide upper = small ? high.yes : low.no, lower = small ? low.yes : high.no;
    return lower < upper ? upper * (1 - double(lower / upper)) : Wide(0);
  }
};

}  // namespace probdb
