// The spellings that DuckDB's casts read exactly as probdb does. Any other is text.
#pragma once

#include "words.hpp"

namespace probdb {

enum Shape {
  kEmpty,
  kText,
  kPadded,  // text that starts or ends with a space
  kInteger,
  kLong,  // an integer that a double may not hold
  kPoint,
  kComma,
  kExponent,  // without a decimal mark
  kTruth,
  kDate,
  kTime,
  kTimestamp,
  kInstant,
  kNested,
  kMalformed,
};

constexpr unsigned kShapeCount = kMalformed;
constexpr const char* kShapeNames[kShapeCount] = {
    "empty",    "text",  "padded", "integer", "long",      "point",   "comma",
    "exponent", "truth", "date",   "time",    "timestamp", "instant", "nested"};

inline bool is_digit(char byte) { return byte >= '0' && byte <= '9'; }

// Their value, or else a number that is too large for any part of a date.
inline unsigned two_digits(const char* at) {
  return is_digit(at[0]) && is_digit(at[1]) ? unsigned(at[0] - '0') * 10 + (at[1] - '0') : 100;
}

inline bool take_clock_part(const char*& at, char before, unsigned most) {
  if (*at != before || two_digits(at + 1) > most) return false;
  at += 3;
  return true;
}

// 10:30:00, with up to six decimals.
inline bool take_time(const char*& at) {
  if (two_digits(at) > 23) return false;
  at += 2;
  if (!take_clock_part(at, ':', 59) || !take_clock_part(at, ':', 59)) return false;
  if (!take(at, '.')) return true;
  const char* const fraction = at;
  at = skip_digits(at);
  return at > fraction && at - fraction <= 6;
}

// 2024-01-31, of which the year and the first dash are known to be there.
inline bool take_date(const char*& at) {
  static constexpr unsigned kDays[] = {0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31};
  const unsigned month = two_digits(at + 5), day = two_digits(at + 8);
  if (*at == '0' || at[7] != '-' || month > 12 || day == 0) return false;
  if (day > kDays[month]) {
    const unsigned century = two_digits(at), year = two_digits(at + 2);
    if (month != 2 || day != 29 || (year ? year : century) % 4) return false;
  }
  at += 10;
  return true;
}

inline Shape take_moment(const char*& at) {
  if (!take_date(at)) return kText;
  if (!take(at, ' ') && !take(at, 'T')) return kDate;
  if (!take_time(at)) return kText;
  if (take(at, 'Z')) return kInstant;
  if (!take_clock_part(at, '+', 14) && !take_clock_part(at, '-', 14)) return kTimestamp;
  take_clock_part(at, ':', 59);
  return kInstant;
}

inline Shape take_exponent(const char*& at, Shape mantissa) {
  // 12E3 is more often a code than a number.
  if (*at++ == 'E' && mantissa == kExponent && is_digit(*at)) return kText;
  const bool is_negative = take(at, '-');
  if (!is_negative) take(at, '+');
  const char* const digits = at;
  at = skip_digits(at);
  return at > digits && at - digits <= 2 + is_negative ? mantissa : kText;
}

inline Shape take_truth(const char*& at) {
  const bool is_truth = take(at, "true") || take(at, "false") || take(at, "True") ||
                        take(at, "False") || take(at, "TRUE") || take(at, "FALSE");
  return is_truth ? kTruth : kText;
}

// Moves past the value that the text starts with. The shape is the cell's if the cell ends there.
template <bool kAllowsComma>
[[gnu::always_inline]] inline Shape take_value(const char*& at) {
  const bool is_negative = take(at, '-');
  const char* const digits = at;
  at = skip_digits(at);
  const size_t count = size_t(at - digits);
  if (count == 0) return is_negative ? kText : take_truth(at);
  if (*at == '-' || *at == ':') {
    if (is_negative || count != (*at == '-' ? 4 : 2)) return kText;
    at = digits;
    return count == 4 ? take_moment(at) : take_time(at) ? kTime : kText;
  }
  if (count > 1 && *digits == '0') return kText;
  if (count > 18 && std::string_view(digits, count) > "9223372036854775807") return kText;
  if (count > 19) return kText;
  if (*at == '.' || (kAllowsComma && *at == ',')) {
    const Shape shape = *at++ == '.' ? kPoint : kComma;
    if (!is_digit(*at)) return kText;
    at = skip_digits(at);
    return *at == 'e' || *at == 'E' ? take_exponent(at, shape) : shape;
  }
  if (*at == 'e' || *at == 'E') return take_exponent(at, kExponent);
  if (is_negative && *digits == '0') return kText;
  return count > 15 ? kLong : kInteger;
}

}  // namespace probdb
