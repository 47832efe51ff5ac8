// Sniffs rows of one width and one line ending. A quote that opens a cell must close it.
#pragma once

#include "sniffer.hpp"

namespace probdb {

class CsvSniffer final : public Sniffer {
 public:
  CsvSniffer(size_t width, char delimiter, bool is_crlf, const Keys& texts,
             const std::u32string& marks)
      : Sniffer(texts, marks), delimiter_(delimiter), is_crlf_(is_crlf) {
    for (size_t place = 0; place < width; ++place) add_column(std::to_string(place));
  }

  bool finish() override {
    if (!is_between_records()) feed(is_crlf_ ? "\r\n" : "\n");
    return is_between_records();
  }

 private:
  [[gnu::flatten]] bool take_record(const char*& at) override {
    return delimiter_ == ',' ? take_row<false>(at) : take_row<true>(at);
  }

  template <bool kAllowsComma>
  bool take_row(const char*& row) {
    // DuckDB skips an empty line, unless it can be a row of one NULL.
    if (take_ending(row)) return columns_.size() > 1;
    const char* at = row;
    const char delimiter = delimiter_;
    bool is_filled = false;
    for (Column *column = columns_.data(), *last = &columns_.back();; ++column) {
      const char* const start = at;
      const bool is_quoted = *at == '"';
      const char closing = column < last ? delimiter : is_crlf_ ? '\r' : '\n';
      Shape shape = kEmpty;
      if (is_quoted) {
        shape = take_quoted(at);
      } else if (*at != closing) {
        shape = take_value<kAllowsComma>(at);
        if (shape == kText || *at != closing) shape = take_bare_text(at = start);
      }
      if (shape == kMalformed || *at != closing) return false;
      if (shape == kPadded && !is_quoted && (shape = padded_value(start, at)) != kPadded)
        column->note(kPadded, false, start, at);
      column->note_cell(shape, is_quoted, start, at);
      is_filled |= shape != kEmpty && shape != kPadded;
      if (column == last) return take_ending(row = at) && is_filled;
      ++at;
    }
  }

  // The shape of a value that has spaces around it.
  static Shape padded_value(const char* at, const char* end) {
    while (at < end && *at == ' ') ++at;
    while (at < end && end[-1] == ' ') --end;
    const Shape shape = take_value<true>(at);
    return at == end && shape != kText ? shape : kPadded;
  }

  bool take_ending(const char*& at) const { return is_crlf_ ? take(at, "\r\n") : take(at, '\n'); }

  Shape take_bare_text(const char*& at) {
    const bool may_hold_quotes = *at != ' ';  // after spaces, a quote may be meant to open the cell
    for (Edges edges;;) {
      const char* const run = at;
      edges.add(run, at = skip_plain(at, delimiter_));
      if (*at & 0x80) {
        if (!take_wide(at, edges)) return kMalformed;
      } else if ((*at == '\t' && delimiter_ != '\t') || (*at == '"' && may_hold_quotes)) {
        edges.add(*at++);
      } else {
        return edges.shape();
      }
    }
  }

  Shape take_quoted(const char*& at) {
    const char* const start = ++at;
    const Shape shape = *at == '"' ? kEmpty : take_value<true>(at);
    if (shape != kText && take(at, '"') && *at != '"') return shape;
    at = start;
    for (Edges edges;;) {
      const char* const run = at;
      edges.add(run, at = skip_plain(at, '"'));
      if (take(at, '"')) {
        if (!take(at, '"')) return edges.shape();
        edges.add('"');
      } else if (!(*at & 0x80 ? take_wide(at, edges) : add_character(*at++, edges))) {
        return kMalformed;
      }
    }
  }

  const char delimiter_;
  const bool is_crlf_;
};

}  // namespace probdb
