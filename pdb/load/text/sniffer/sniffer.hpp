// What the sniffers of CSV and JSON share. A sniffer takes well-formed records from the start of
// its text, and keeps one example of each shape of cell in each column. It converts nothing.
#pragma once

#include <algorithm>
#include <array>
#include <string>
#include <unordered_set>
#include <vector>

#include "characters.hpp"
#include "shapes.hpp"

namespace probdb {

struct Column {
  std::string key;
  std::array<std::string, 2 * kShapeCount> examples;  // bare and quoted, as they are spelled
  uint32_t seen = 0;
  bool is_text = false;  // known to be, so that `unusual` is of no use
  std::unordered_set<std::string> unusual;

  void note(Shape shape, bool is_quoted, const char* start, const char* end) {
    const unsigned place = 2 * shape + is_quoted;
    if (!(seen >> place & 1)) keep(place, start, end);
  }

  void note_cell(Shape shape, bool is_quoted, const char* start, const char* end) {
    note(shape, is_quoted, start, end);
    if ((shape == kText || shape == kPadded) && !is_text) keep_unusual(start, end);
  }

  [[gnu::noinline]] void keep_unusual(const char* start, const char* end) {
    unusual.emplace(start, end);
  }

  [[gnu::noinline, gnu::cold]] void keep(unsigned place, const char* start, const char* end) {
    seen |= 1u << place;
    examples[place].assign(start, end);
  }
};

// The first and the last character of a text.
class Edges {
 public:
  void add(Cluster cluster) {
    if (!first_) first_ = last_code(cluster);
    last_ = cluster;
  }

  void add(const char* start, const char* end) {
    if (start == end) return;
    add(Cluster(*start));
    last_ = Cluster(end[-1]);
  }

  Cluster last() const { return last_; }

  Shape shape() const { return is_space(first_) || is_space(last_) ? kPadded : kText; }

 private:
  // SPACES, in columns.py.
  static bool is_space(Cluster code) {
    return code == ' ' || code == '\t' || code == '\r' || code == '\n' || code == 0xa0 ||
           code == 0x200b || code == 0x3000 || code == 0xfeff;
  }

  Cluster first_ = 0, last_ = 0;
};

using Keys = std::vector<std::string>;

class Sniffer {
 public:
  // `texts` are the keys of columns that are known to be text.
  Sniffer(const Keys& texts, const std::u32string& marks) : texts_(texts), characters_(marks) {}
  virtual ~Sniffer() = default;

  // Takes the next bytes, which may end inside a record.
  void feed(std::string_view chunk) {
    text_.append(chunk).append(kPadding, '\0');
    const char* const end = text_.data() + text_.size() - kPadding;
    const char* stop = text_.data();
    for (const char* at = stop; at < end && take_record(at);) stop = at;
    text_.erase(0, size_t(stop - text_.data()));
    text_.resize(text_.size() - kPadding);
  }

  // After the last bytes: whether the text was all well formed.
  virtual bool finish() = 0;

  bool is_between_records() const { return text_.empty(); }

  // A malformed record is never taken, so it looks like one that is too long.
  bool is_stuck() const { return text_.size() > kLongestRecord; }

  const std::vector<Column>& columns() const { return columns_; }

  // Those in text that are not printable ASCII.
  const Characters& characters() const { return characters_; }

 protected:
  // A cell may be noted only once the byte after it has been seen, since chunks end anywhere.
  virtual bool take_record(const char*& at) = 0;

  // Refuses what is not a character, and zero.
  bool add_character(char32_t code, Edges& edges) {
    if (code == 0 || code >= Characters::kCodeCount || (code >= 0xd800 && code < 0xe000))
      return false;
    edges.add(characters_.add(code, edges.last()));
    return true;
  }

  // A run of characters that take several bytes in UTF-8.
  bool take_wide(const char*& at, Edges& edges) {
    const auto is_trailing = [&at](int place) { return (at[place] & 0xc0) == 0x80; };
    do {
      const unsigned char lead = *at;
      if (lead < 0xc2 || !is_trailing(1)) return false;
      char32_t code = (lead & 0x1f) << 6 | (at[1] & 0x3f);
      if (lead < 0xe0) {
        at += 2;
      } else if (lead < 0xf0) {
        code = code << 6 | (at[2] & 0x3f);
        if (!is_trailing(2) || code < 0x800) return false;
        at += 3;
      } else {
        code = (code & 0x3ff) << 12 | (at[2] & 0x3f) << 6 | (at[3] & 0x3f);
        if (!is_trailing(2) || !is_trailing(3) || code < 0x10000) return false;
        at += 4;
      }
      if (!add_character(code, edges)) return false;
    } while (*at & 0x80);
    return true;
  }

  void add_column(const std::string& key) {
    Column& column = columns_.emplace_back();
    column.key = key;
    column.is_text = std::count(texts_.begin(), texts_.end(), key) > 0;
  }

  std::string_view rest() const { return text_; }

  std::vector<Column> columns_;

 private:
  // With a chunk added, this stays below the 2,000,000 bytes that DuckDB allows a line.
  static constexpr size_t kLongestRecord = 1 << 20;

  const Keys texts_;
  std::string text_;
  Characters characters_;
};

}  // namespace probdb
