#include "exact/small_dnf.hpp"

#include "core/bits.hpp"

namespace probdb {
namespace {

constexpr unsigned kMostDepth = 100, kMostWidth = 16;
constexpr size_t kStepsPerTerm = 16;
constexpr double kTicksPerCell = 6;

// Calls visit(subset) for each subset of the bits, in ascending order.
template <class Visit>
void for_each_subset(uint32_t bits, Visit visit) {
  uint32_t subset = 0;
  do visit(subset);
  while ((subset = (subset - bits) & bits));
}

}  // namespace

SmallDnf::Shape SmallDnf::expand(int32_t root, size_t most_terms) {
  if (numbers_.empty()) numbers_.assign(lineage_.variables(), kNone);
  for (const Variable& variable : variables_) numbers_[variable.id] = kNone;
  variables_.clear();
  expansion_.clear();
  path_.clear();
  most_terms_ = most_terms;
  steps_left_ = kStepsPerTerm * most_terms;
  const Shape shape = walk({{&root, &root + 1}, nullptr}, 0);
  spend(50 + 10 * (kStepsPerTerm * most_terms - steps_left_));
  return shape;
}

// Extends the path in every way that satisfies the conjuncts. The caller shortens it again.
SmallDnf::Shape SmallDnf::walk(Conjuncts left, unsigned depth) {
  for (;;) {
    while (!left.nodes.size() && left.outer) left = *left.outer;
    if (!left.nodes.size()) {
      add_term();
      return expansion_.size() > most_terms_ ? Shape::kLarge : Shape::kSmall;
    }
    if (!steps_left_ || depth > kMostDepth) return Shape::kLarge;
    --steps_left_;
    const uint32_t node = uint32_t(*left.nodes.first++);
    if (node < lineage_.variables()) {
      path_.push_back(lit_of(node));
      continue;
    }
    const Span<int32_t> children = lineage_.children_of(node);
    const uint8_t gate = lineage_.gates[node - lineage_.variables()];
    if (gate == Lineage::kNot && uint32_t(children[0]) < lineage_.variables()) {
      path_.push_back(lit_of(uint32_t(children[0]), true));
      continue;
    }
    if (gate == Lineage::kAnd) return walk({children, &left}, depth + 1);
    if (gate != Lineage::kOr) return Shape::kNotDnf;
    if (expansion_.size() + children.size() > most_terms_) return Shape::kLarge;
    const size_t length = path_.size();
    for (const int32_t& child : children) {
      const Shape shape = walk({{&child, &child + 1}, &left}, depth + 1);
      if (shape != Shape::kSmall) return shape;
      path_.resize(length);
    }
    return Shape::kSmall;
  }
}

// Writes the path down without repeats, or as the one literal kNone if it is contradictory.
void SmallDnf::add_term() {
  const uint32_t term = uint32_t(expansion_.size());
  const size_t first = expansion_.items.size();
  bool contradictory = false;
  for (Lit lit : path_) {
    uint32_t& number = numbers_[node_of(lit)];
    if (number == kNone) {
      variables_.push_back({node_of(lit)});
      number = uint32_t(variables_.size() - 1);
    }
    const uint32_t mark = lit_of(term, is_negated(lit));
    const uint32_t latest = std::exchange(variables_[number].latest, mark);
    contradictory |= latest == (mark ^ 1);
    if (latest != mark) expansion_.items.push_back(lit_of(number, is_negated(lit)));
  }
  if (contradictory) {
    expansion_.items.resize(first);
    expansion_.items.push_back(kNone);
  } else if (expansion_.items.size() == first + 1) {
    const Lit only = expansion_.items.back();
    variables_[node_of(only)].is_term[is_negated(only)] = true;
  }
  expansion_.close();
}

std::optional<double> SmallDnf::probability(double ticks) {
  if (!find_shared() || !find_order(ticks)) return std::nullopt;
  fill_buckets();
  for (unsigned position = 0; position < shared_; ++position) eliminate(position);
  Cell any = Cell::certain(false);
  for (uint32_t i = first_term_[kMostShared]; i != kNone; i = terms_[i].next)
    any = any | terms_[i].rest;
  for (uint32_t i = first_table_[kMostShared]; i != kNone; i = tables_[i].next)
    any = any | cells_[tables_[i].first];
  return any.probability();
}

// Drops the terms that are contradictory, or that a term of one literal absorbs.
bool SmallDnf::find_shared() {
  const auto is_term = [&](Lit lit) { return variables_[node_of(lit)].is_term[is_negated(lit)]; };
  kept_.clear();
  shared_ = 0;
  for (size_t i = 0; i < expansion_.size(); ++i) {
    const Span<Lit> term = expansion_[i];
    if (term.size() == 1 ? term[0] == kNone : std::any_of(term.begin(), term.end(), is_term))
      continue;
    kept_.push_back(term);
    for (Lit lit : term) {
      Variable& variable = variables_[node_of(lit)];
      if (++variable.uses != 2) continue;
      if (shared_ == kMostShared) return false;
      variable.bit = uint8_t(shared_);
      neighbours_[shared_] = 0;
      shared_variables_[shared_++] = node_of(lit);
    }
  }
  return true;
}

// Numbers the bits anew, in the order of elimination.
bool SmallDnf::find_order(double ticks) {
  if (!shared_) return true;
  for (Span<Lit> term : kept_) {
    Set scope = 0;
    for (Lit lit : term)
      if (const Variable& variable = variables_[node_of(lit)]; variable.uses > 1)
        scope |= Set(1) << variable.bit;
    for (Set rest = scope; rest; rest &= rest - 1) neighbours_[lowest_bit(rest)] |= scope;
  }
  std::array<uint16_t, kMostShared> keys;  // the size of a bit's bag, and then the bit
  const auto rank = [&](unsigned bit) {
    keys[bit] = uint16_t(count_bits(neighbours_[bit]) * kMostShared + bit);
  };
  for (unsigned bit = 0; bit < shared_; ++bit) rank(bit);
  const std::array<uint32_t, kMostShared> unordered = shared_variables_;
  double needed = 0;
  for (unsigned position = 0; position < shared_; ++position) {
    uint16_t least = UINT16_MAX;
    for (unsigned bit = 0; bit < shared_; ++bit) least = std::min(least, keys[bit]);
    const unsigned bit = least % kMostShared, width = least / kMostShared;
    if (width > kMostWidth || (needed += kTicksPerCell * (1 << width)) > ticks) return false;
    const Set bag = neighbours_[bit] & ~(Set(1) << bit);
    for (Set rest = bag; rest; rest &= rest - 1) {
      Set& neighbours = neighbours_[lowest_bit(rest)];
      neighbours = (neighbours | bag) & ~(Set(1) << bit);
      rank(lowest_bit(rest));
    }
    keys[bit] = UINT16_MAX;
    shared_variables_[position] = unordered[bit];
    variables_[unordered[bit]].bit = uint8_t(position);
  }
  spend(uint64_t(needed));
  return true;
}

void SmallDnf::fill_buckets() {
  std::fill_n(first_term_.begin(), shared_, kNone);
  std::fill_n(first_table_.begin(), shared_, kNone);
  first_term_[kMostShared] = first_table_[kMostShared] = kNone;
  terms_.clear();
  tables_.clear();
  cells_.clear();
  for (Span<Lit> lits : kept_) {
    Term term{0, 0, Cell::certain(true), kNone};
    for (Lit lit : lits) {
      const Variable& variable = variables_[node_of(lit)];
      if (variable.uses == 1) {
        term.rest = term.rest & lineage_.chance(variable.id).negated_if(is_negated(lit));
      } else {
        term.scope |= Set(1) << variable.bit;
        term.positive |= Set(!is_negated(lit)) << variable.bit;
      }
    }
    term.next = std::exchange(first_term_[lowest_bit(term.scope)], uint32_t(terms_.size()));
    terms_.push_back(term);
  }
}

void SmallDnf::eliminate(unsigned position) {
  Set scope = Set(1) << position;
  for (uint32_t i = first_term_[position]; i != kNone; i = terms_[i].next) scope |= terms_[i].scope;
  for (uint32_t i = first_table_[position]; i != kNone; i = tables_[i].next)
    scope |= tables_[i].scope;
  // A cell's index has one bit for each variable of the scope; the lowest is the one to go.
  std::array<uint32_t, kMostShared> index_bits;
  uint32_t size = 1;
  for (Set rest = scope; rest; rest &= rest - 1, size *= 2) index_bits[lowest_bit(rest)] = size;
  assert(lowest_bit(scope) == position && size <= 1u << kMostWidth);
  const auto index_of = [&](Set set) {
    uint32_t index = 0;
    for (; set; set &= set - 1) index |= index_bits[lowest_bit(set)];
    return index;
  };
  scratch_.assign(size, Cell::certain(false));
  const auto include = [&](Cell* cells, uint32_t free_bits, Cell event) {
    for_each_subset(free_bits, [&](uint32_t at) { cells[at] = event | cells[at]; });
  };
  for (uint32_t i = first_term_[position]; i != kNone; i = terms_[i].next)
    include(&scratch_[index_of(terms_[i].positive)], (size - 1) ^ index_of(terms_[i].scope),
            terms_[i].rest);
  for (uint32_t i = first_table_[position]; i != kNone; i = tables_[i].next) {
    const uint32_t bits = index_of(tables_[i].scope);
    const Cell* cell = &cells_[tables_[i].first];
    for_each_subset(bits, [&](uint32_t at) { include(&scratch_[at], (size - 1) ^ bits, *cell++); });
  }

  scope ^= Set(1) << position;
  const uint32_t first = uint32_t(cells_.size());
  tables_.push_back(
      {scope, first, std::exchange(first_table_[lowest_bit(scope)], uint32_t(tables_.size()))});
  cells_.resize(first + size / 2);
  const Cell chance = lineage_.chance(variables_[shared_variables_[position]].id);
  for (uint32_t at = 0; at < size / 2; ++at)
    cells_[first + at] = chance.choose(scratch_[2 * at + 1], scratch_[2 * at]);
}

}  // namespace probdb
