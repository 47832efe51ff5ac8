// Scans JSON objects: one on each line, or the members of an array after its opening bracket.
#pragma once

#include <unordered_map>

#include "scanner.hpp"

namespace probdb {

class JsonScanner final : public Scanner {
 public:
  explicit JsonScanner(bool is_array) : is_array_(is_array) {}

  bool finish() override {
    if (is_array_) return is_closed_ && rest().find_last_not_of(" \t\r\n") == 0;
    feed("\n");
    return is_between_records();
  }

 private:
  static constexpr size_t kMostKeys = 2000;
  static constexpr unsigned kDeepest = 100;

  bool take_record(const char*& record) override {
    const char* at = skip_spaces(record);
    if (!is_array_ && *at == '\n') return take(record = at, '\n');
    ++record_count_;
    size_t place = 0;
    const auto take_member = [&](const char*& at) {
      return take_key(at, place) && take_mark(at, ':') && take_cell(at, columns_[place++]);
    };
    if (!take(at, '{') || !take_items(at, '}', take_member)) return false;
    record = skip_spaces(at);
    // The closing bracket stays, so that nothing after it is taken.
    is_closed_ = is_array_ && *record == ']';
    return is_closed_ || take(record, is_array_ ? ',' : '\n');
  }

  // `place` comes in as a guess, which is right if the keys are in their usual order.
  bool take_key(const char*& at, size_t& place) {
    if (!(place < columns_.size() && take_known(at, columns_[place].key)) && !find_key(at, place))
      return false;
    const bool is_repeated = last_records_[place] == record_count_;
    last_records_[place] = record_count_;
    return !is_repeated;
  }

  bool take_known(const char*& at, const std::string& key) const {
    if (key.size() > bytes_from(at)) return false;
    size_t done = 0;
    for (; key.size() - done > 8; done += 8)
      if (word_at(at + done) != word_at(key.data() + done)) return false;
    for (; done < key.size(); ++done)
      if (at[done] != key[done]) return false;
    at += done;
    return true;
  }

  bool find_key(const char*& at, size_t& place) {
    const char* const start = at;
    if (*at != '"' || take_string(at) == kMalformed) return false;
    const auto [entry, is_new] = places_.try_emplace(std::string(start, at), columns_.size());
    if (is_new) {
      columns_.emplace_back().key = entry->first;
      last_records_.push_back(0);
    }
    place = entry->second;
    return place < kMostKeys;
  }

  bool take_cell(const char*& at, Column& column) {
    const char* const start = at;
    const Shape shape = take_any(at, 0);
    const char next = *skip_spaces(at);
    if (shape == kMalformed || (next != ',' && next != '}')) return false;
    column.note(shape, *start == '"', start, at);
    return true;
  }

  [[gnu::always_inline]] Shape take_any(const char*& at, unsigned depth) {
    if (*at == '"') return take_string(at);
    if (is_digit(*at) || *at == '-') {
      const Shape shape = take_value<false>(at);
      return shape >= kInteger && shape <= kExponent ? shape : kMalformed;
    }
    if (take(at, "null")) return kEmpty;
    if (take(at, "true") || take(at, "false")) return kTruth;
    return take_nested(at, depth + 1) ? kNested : kMalformed;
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

  Shape take_string(const char*& at) {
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
    while (*at <= ' ' && (*at == ' ' || *at == '\t' || *at == '\r' || (is_array_ && *at == '\n')))
      ++at;
    return at;
  }

  const bool is_array_;
  bool is_closed_ = false;
  std::unordered_map<std::string, size_t> places_;
  std::vector<uint64_t> last_records_;  // for each key, the last record that had it
  uint64_t record_count_ = 0;
};

}  // namespace probdb
