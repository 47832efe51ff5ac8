// The joint distribution of several fields, or of one with scattered values, as a sorted list.
#pragma once

#include <array>

#include "aggregates/masses.hpp"

namespace probdb {

class Sparse {
 public:
  using Value = double;
  explicit Sparse(const Rows& rows) : rows_(&rows) {}

  // Otherwise a join visits every pair of states, so parts are best taken one at a time.
  static bool joins_cheaply(const Rows& rows) {
    return rows.fields.size() == 1 && rows.fields[0].is_greatest;
  }
  static bool should_halve(const Rows& rows, Span<Leaf> leaves) {
    return joins_cheaply(rows) && leaves.size() > 1;
  }

  void add(Span<Leaf> leaves) {
    for (const Leaf& leaf : leaves) {
      if (double(entries_.size()) * double(leaves.last - &leaf) > kMostSteps) throw TooManyValues();
      Sparse one(*rows_);
      Entry& entry = one.entries_.emplace_back(Entry{{}, leaf.chance.yes * kScale});
      for (size_t i = 0; i < rows_->fields.size(); ++i)
        entry.state[i] = rows_->fields[i].join(0, rows_->fields[i].weights[leaf.row]);
      one.none = leaf.chance.no * kScale;
      *this = *this * one;
    }
  }

  Sparse operator*(const Sparse& b) const {
    Sparse sum(*rows_);
    sum.none = none * b.none / kScale;
    if (joins_cheaply(*rows_)) {
      sum.merge(greatest_against(b, true));
      sum.merge(b.greatest_against(*this, false));
      return sum;
    }
    sum.merge(scaled(b.none / kScale));
    sum.merge(b.scaled(none / kScale));
    const bool is_shorter = entries_.size() < b.entries_.size();
    for (const Entry& entry : (is_shorter ? *this : b).entries_)
      sum.merge((is_shorter ? b : *this).joined_with(entry));
    return sum;
  }

  static Sparse mix(const Sparse& a, const Sparse& b, Bernoulli<double> share) {
    Sparse mixed(*a.rows_);
    mixed.none = a.none * share.yes + b.none * share.no;
    mixed.merge(a.scaled(share.yes));
    mixed.merge(b.scaled(share.no));
    return mixed;
  }

  // Calls visit(state, mass) in order.
  template <class Visit>
  void each(Visit visit) const {
    for (const Entry& entry : entries_) visit(entry.state.data(), entry.mass);
  }

  double none = kScale;  // of no row being present

 private:
  static constexpr double kMostSteps = 2e9;  // that the rows still to come are sure to take

  struct Entry {
    std::array<int64_t, kMostFields> state;
    double mass;

    bool operator<(const Entry& b) const { return state < b.state; }
  };
  using Entries = Vec<Entry>;

  Entries scaled(double factor) const {
    Entries result = entries_;
    for (Entry& entry : result) entry.mass *= factor;
    return result;
  }

  Entries joined_with(const Entry& other) const {
    Entries result = entries_;
    for (Entry& entry : result) {
      for (size_t i = 0; i < rows_->fields.size(); ++i)
        entry.state[i] = rows_->fields[i].join(entry.state[i], other.state[i]);
      entry.mass = entry.mass * other.mass / kScale;
    }
    if (!std::is_sorted(result.begin(), result.end())) std::sort(result.begin(), result.end());
    return result;
  }

  // Each state, with the chance that the other side does not beat it.
  Entries greatest_against(const Sparse& b, bool wins_ties) const {
    Entries result = entries_;
    double below = b.none;
    auto other = b.entries_.begin();
    for (Entry& entry : result) {
      for (; other != b.entries_.end() && (wins_ties ? !(entry < *other) : *other < entry); ++other)
        below += other->mass;
      entry.mass = entry.mass * below / kScale;
    }
    return result;
  }

  void merge(const Entries& more) {
    Entries all(entries_.size() + more.size());
    std::merge(entries_.begin(), entries_.end(), more.begin(), more.end(), all.begin());
    spend(50 + 30 * all.size());
    entries_.clear();
    for (const Entry& entry : all) {
      if (!entries_.empty() && entries_.back().state == entry.state)
        entries_.back().mass += entry.mass;
      else if (entry.mass >= kNegligible)
        entries_.push_back(entry);
    }
    if (entries_.size() > kMostValues) throw TooManyValues();
  }

  const Rows* rows_;
  Entries entries_;
};

}  // namespace probdb
