// Sniffs JSON objects, in one of the layouts that DuckDB reads. An array's opening bracket is left
// out.
#pragma once

#include <unordered_map>
#include <utility>

#include "sniffer.hpp"

namespace probdb {

class JsonSniffer final : public Sniffer {
 public:
  JsonSniffer(const std::string& layout, const Keys& texts, const std::u32string& marks)
      : Sniffer(texts, marks),
        is_array_(layout == "array"),
        is_lines_(layout == "newline_delimited") {}

  bool finish() override {
    if (is_array_) return is_closed_ && rest().find_last_not_of(" \t\r\n") == 0;
    feed("\n");
    return is_between_records();
  }

 private:
  static constexpr size_t kMostKeys = 2000;
  static constexpr unsigned kDeepest = 100;
  static constexpr ptrdiff_t kLongestNumber = 4000;  // Python reads no integer beyond 4300 digits

  struct Member {
    // What last stood between its value and the one before, or else the start of the record.
    Phrase lead, opening;
    uint64_t last_record = 0;
  };

  [[gnu::flatten]] bool take_record(const char*& record) override {
    const char* at = skip_spaces(record);
    if (!is_array_ && *at != '{') {  // blank space alone may end the text
      take(at, '\n');
      return std::exchange(record, at) != at;
    }
    const uint64_t number = ++record_count_;
    // `place` starts as a guess, which is right if the keys are in their usual order.
    for (size_t place = 0; place == 0 || !take(at, '}'); ++place) {
      const auto lead = place == 0 ? &Member::opening : &Member::lead;
      if (place == members_.size() || !(members_[place].*lead).take(at)) {
        const char *const start = at, *end = at;
        if (!take_mark(end, place == 0 ? '{' : ',')) return false;
        if (place == 0 && take(end, '}')) return take_separator(record = end);
        if (!take_key(end, place) || !take_mark(end, ':')) return false;
        members_[place].*lead = Phrase(start, at = end);
      }
      if (std::exchange(members_[place].last_record, number) == number) return false;
      if (!take_cell(at, columns_[place])) return false;
    }
    return take_separator(record = at);
  }

  // The closing bracket stays, so that nothing after it is taken.
  bool take_separator(const char*& at) {
    if (!is_array_ && !is_lines_) return true;
    at = skip_spaces(at);
    is_closed_ = is_array_ && *at == ']';
    return is_closed_ || take(at, is_array_ ? ',' : '\n');
  }

  bool take_key(const char*& at, size_t& place) {
    const char* const start = at;
    if (*at != '"' || take_string(at) == kMalformed) return false;
    const auto [entry, is_new] = places_.try_emplace(std::string(start, at), columns_.size());
    if (is_new) {
      add_column(entry->first);
      members_.emplace_back();
    }
    place = entry->second;
    return place < kMostKeys;
  }

  [[gnu::always_inline]] bool take_cell(const char*& at, Column& column) {
    const char* const start = at = skip_spaces(at);
    const Shape shape = take_any(at, 0);
    const char* const end = at;
    at = skip_spaces(at);
    if (shape == kMalformed || (*at != ',' && *at != '}')) return false;
    column.note_cell(shape, *start == '"', start, end);
    return true;
  }

  [[gnu::always_inline]] Shape take_any(const char*& at, unsigned depth) {
    if (*at == '"') return take_string(at);
    const char* end = at;  // a copy, so that `at` can stay in a register
    if (is_digit(*at) || *at == '-') {
      const Shape shape = take_value<false>(at);
      if (shape >= kInteger && shape <= kExponent) return shape;
    } else if (take(at, "null")) {
      return kEmpty;
    } else if (take(at, "true") || take(at, "false")) {
      return kTruth;
    }
    const bool is_nested = *end == '[' || *end == '{';
    const bool is_taken = is_nested ? take_nested(end, depth + 1) : take_odd_number(end);
    at = end;
    return !is_taken ? kMalformed : is_nested ? kNested : kText;
  }

  // Any that Python reads, though it has no shape of its own: NaN, -0, 1e400.
  [[gnu::noinline]] static bool take_odd_number(const char*& at) {
    const char* const start = at;
    const auto take_digits = [&at] {
      const char* const digits = at;
      at = skip_digits(at);
      return at > digits;
    };
    if (take(at, "NaN") || take(at, "Infinity") || take(at, "-Infinity")) return true;
    take(at, '-');
    if (!take(at, '0') && !take_digits()) return false;
    if (take(at, '.') && !take_digits()) return false;
    if (take(at, 'e') || take(at, 'E')) {
      if (!take(at, '-')) take(at, '+');
      if (!take_digits()) return false;
    }
    return at - start <= kLongestNumber;
  }

  [[gnu::noinline]] bool take_nested(const char*& at, unsigned depth) {
    const auto take_item = [&](const char*& at) { return take_any(at, depth) != kMalformed; };
    const auto take_member = [&](const char*& at) {
      return *at == '"' && take_string(at) != kMalformed && take_mark(at, ':') && take_item(at);
    };
    if (depth > kDeepest) return false;
    if (take(at, '[')) return take_items(at, ']', take_item);
    return take(at, '{') && take_items(at, '}', take_member);
  }

  template <class TakeItem>
  [[gnu::always_inline]] bool take_items(const char*& at, char closing, TakeItem take_item) {
    if (take(at = skip_spaces(at), closing)) return true;
    do {
      if (!take_item(at)) return false;
    } while (take_mark(at, ','));
    return take(at, closing);
  }

  [[gnu::always_inline]] Shape take_string(const char*& at) {
    const char* const start = ++at;
    const Shape shape = *at == '"' ? kEmpty : take_value<true>(at);
    if (shape != kText && take(at, '"')) return shape;
    at = start;
    for (Edges edges;;) {
      const char* const run = at;
      edges.add(run, at = skip_plain(at, '\\'));
      if (take(at, '"')) return edges.shape();
      if (!(take(at, '\\') ? add_character(take_escape(at), edges) : take_wide(at, edges)))
        return kMalformed;
    }
  }

  // The character for what follows a backslash, or zero.
  static char32_t take_escape(const char*& at) {
    if (!take(at, 'u')) {
      const size_t place = std::string_view("\"\\/bfnrt").find(*at++);
      return place == std::string_view::npos ? 0 : "\"\\/\b\f\n\r\t"[place];
    }
    const char32_t high = take_hexadecimal(at);
    if (high < 0xd800 || high >= 0xdc00 || !take(at, "\\u")) return high;
    const char32_t low = take_hexadecimal(at);
    return low >= 0xdc00 && low < 0xe000 ? 0x10000 + ((high - 0xd800) << 10) + (low - 0xdc00) : 0;
  }

  static char32_t take_hexadecimal(const char*& at) {
    char32_t code = 0;
    for (const char* const end = at + 4; at < end; ++at) {
      const char letter = *at | 0x20;
      if (!is_digit(*at) && (letter < 'a' || letter > 'f')) return 0;
      code = 16 * code + (is_digit(*at) ? *at - '0' : letter - 'a' + 10);
    }
    return code;
  }

  // Passes over the spaces before the mark in any case, and those after it too.
  bool take_mark(const char*& at, char mark) const {
    if (!take(at = skip_spaces(at), mark)) return false;
    at = skip_spaces(at);
    return true;
  }

  const char* skip_spaces(const char* at) const {
    while (uint8_t(*at) <= ' ' &&
           (*at == ' ' || *at == '\t' || *at == '\r' || (!is_lines_ && *at == '\n')))
      ++at;
    return at;
  }

  const bool is_array_, is_lines_;
  bool is_closed_ = false;
  std::unordered_map<std::string, size_t> places_;
  std::vector<Member> members_;
  uint64_t record_count_ = 0;
};

}  // namespace probdb
