#include "assembly/builder.hpp"

#include "assembly/sorting.hpp"

namespace probdb {
namespace {

constexpr size_t kTermsAtOnce = 1024;

// One allocation where the size is known, yet no more than a few over many calls.
template <class T>
void make_room(Vec<T>& items, size_t more) {
  if (items.size() + more > items.capacity())
    items.reserve(std::max(items.size() + more, 2 * items.capacity()));
}

}  // namespace

LineageBuilder::LineageBuilder(bool fold_certain) : fold_certain_(fold_certain) {
  add_node(Lineage::kOr, 0, 0);
  add_node(Lineage::kAnd, 0, 0);
}

int32_t LineageBuilder::add_node(uint8_t kind, size_t first, size_t last) {
  if (nodes_.size() + children_.size() >= 1u << 30) throw std::bad_alloc();
  kinds_.push_back(kind);
  nodes_.push_back({uint32_t(first), uint32_t(last)});
  return int32_t(nodes_.size() - 1);
}

LineageBuilder::Row LineageBuilder::new_row(int64_t id, int32_t block, Bernoulli<double> chance) {
  const bool is_sure = fold_certain_ && chance.no == 0 && block < 0;
  return {id, chance, block, is_sure ? 1 : add_node(kVariable, 0, 0)};
}

int32_t LineageBuilder::block_number(int table, int64_t block) {
  const uint32_t name[] = {uint32_t(table), uint32_t(block), uint32_t(block >> 32)};
  return int32_t(blocks_.intern({name, name + 3}).first);
}

Buffer<int32_t> LineageBuilder::add_rows(int table, Column ids, Span<double> present,
                                         Span<double> absent, Column blocks) {
  for (size_t size : {present.size(), absent.size(), blocks.size()})
    require(!size || size == ids.size(), "the columns differ in length");
  auto [ranks, holders] = rank_values(ids);
  Vec<Row>& rows = rows_[table];
  const size_t known = rows.size();
  make_room(rows, holders.size());
  make_room(nodes_, holders.size());
  const Row *old = rows.data(), *const old_end = old + known;  // the room keeps these valid
  Buffer<int32_t> nodes(holders.size());
  for (size_t rank = 0; rank < holders.size(); ++rank) {
    const size_t i = holders[rank];
    if (old != old_end && old->id < ids[i])
      old = std::partition_point(old, old_end, [&](const Row& row) { return row.id < ids[i]; });
    if (old != old_end && old->id == ids[i]) {
      nodes[rank] = old++->node;
    } else {
      const double p = present.size() ? present[i] : 0.5, q = absent.size() ? absent[i] : 1 - p;
      const int32_t block = blocks.size() ? block_number(table, blocks[i]) : -1;
      nodes[rank] = rows.emplace_back(new_row(ids[i], block, {p, q})).node;
    }
    if (rank % kTermsAtOnce == 0) spend(20 * kTermsAtOnce);
  }
  std::inplace_merge(rows.begin(), rows.begin() + known, rows.end(),
                     [](const Row& a, const Row& b) { return a.id < b.id; });
  for (int32_t& rank : ranks) rank = nodes[size_t(rank)];
  return std::move(ranks);
}

int32_t LineageBuilder::negation(int32_t node) {
  if (node < 2) return 1 - node;
  if (negations_.size() <= size_t(node)) negations_.resize(nodes_.size());
  if (!negations_[node]) {
    children_.push_back(node);
    negations_[node] = add_node(Lineage::kNot, children_.size() - 1, children_.size());
  }
  return negations_[node];
}

int32_t LineageBuilder::gate(Lineage::Gate kind, Nodes& stack, size_t first) {
  const int32_t neutral = kind == Lineage::kAnd;
  const size_t start = children_.size();
  unsigned others = 0;  // constants that are not neutral
  for (size_t i = first; i < stack.size(); ++i) {
    if (stack[i] > 1) children_.push_back(stack[i]);
    others += stack[i] == 1 - neutral;
  }
  stack.resize(first);
  const bool is_parity = kind == Lineage::kXor || kind == Lineage::kNot;
  int32_t node = others && !is_parity ? 1 - neutral : neutral;
  if (node == neutral && children_.size() > start + 1) {
    node = add_node(kind, start, children_.size());
  } else {
    if (node == neutral && children_.size() > start) node = children_.back();
    children_.resize(start);
  }
  return is_parity && (others + (kind == Lineage::kNot)) % 2 ? negation(node) : node;
}

LineageBuilder::Groups LineageBuilder::add_terms(const Vec<Column>& keys,
                                                 const Vec<Span<int32_t>>& inputs,
                                                 const Vec<Step>& wire) {
  Vec<Buffer<int32_t>> key_ranks;
  Vec<Span<int32_t>> columns;
  for (Column key : keys)
    columns.push_back(span_of(key_ranks.emplace_back(rank_values(key).ranks)));
  columns.insert(columns.end(), inputs.begin(), inputs.end());
  for (Span<int32_t> column : columns)
    require(column.size() == keys.at(0).size(), "the columns differ in length");
  const Buffer<uint32_t> order = sorted_rows(columns);
  make_room(children_, order.size() * wire.size());
  make_room(nodes_, order.size());

  Groups groups;
  Nodes stack;  // the terms of the open group, and above them the gates of the open term
  const size_t width = columns.size();
  // Fetching a chunk of rows first lets the processor wait for many of them at once.
  Nodes chunk((kTermsAtOnce + 1) * width);
  for (size_t start = 0; start < order.size(); start += kTermsAtOnce) {
    const size_t count = std::min(kTermsAtOnce, order.size() - start);
    std::copy(chunk.end() - width, chunk.end(), chunk.begin());
    for (size_t place = 0; place < width; ++place)
      for (size_t i = 0; i < count; ++i)
        chunk[(i + 1) * width + place] = columns[place][order[start + i]];
    for (size_t i = 0; i < count; ++i) {
      const int32_t *before = &chunk[i * width], *term = before + width;
      const size_t same = start + i ? std::mismatch(before, term, term).first - before : 0;
      if (same == width) continue;
      if (same < keys.size()) {
        if (start + i) groups.nodes.push_back(gate(Lineage::kOr, stack, 0));
        groups.terms.push_back(int32_t(order[start + i]));
      }
      for (const Step& step : wire)
        stack.push_back(step.gate == Step::kInput
                            ? term[keys.size() + step.count]
                            : gate(Lineage::Gate(step.gate), stack, stack.size() - step.count));
    }
    spend(10 * count * wire.size());
  }
  if (!order.empty()) groups.nodes.push_back(gate(Lineage::kOr, stack, 0));
  return groups;
}

LineageBuilder::Nodes LineageBuilder::either(const Vec<Span<int32_t>>& options) {
  Nodes nodes, stack;
  for (size_t i = 0; i < options.at(0).size(); ++i) {
    for (Span<int32_t> option : options) stack.push_back(option[i]);
    nodes.push_back(gate(Lineage::kOr, stack, 0));
  }
  return nodes;
}

LineageBuilder::Nodes LineageBuilder::reserve(size_t count) {
  Nodes nodes;
  while (nodes.size() < count) nodes.push_back(add_node(Lineage::kOr, 0, 0));
  return nodes;
}

void LineageBuilder::define(Span<int32_t> reserved, const Vec<Span<int32_t>>& options) {
  for (size_t i = 0; i < reserved.size(); ++i) {
    const size_t first = children_.size();
    for (Span<int32_t> option : options)
      if (option[i]) children_.push_back(option[i]);
    nodes_[reserved[i]] = {uint32_t(first), uint32_t(children_.size())};
  }
}

LineageBuilder::Nodes LineageBuilder::choices(int table, Column groups, Span<double> masses) {
  Nodes nodes;
  while (nodes.size() < groups.size()) {
    const size_t first = nodes.size();
    const size_t last = std::upper_bound(&groups[first], groups.last, groups[first]) - groups.first;
    choose(table, {masses.first + first, masses.first + last}, 1, nodes);
  }
  return nodes;
}

// A balanced tree of tosses. Each has both sides' masses, so even a far tail keeps its digits.
void LineageBuilder::choose(int table, Span<double> masses, int32_t reached, Nodes& nodes) {
  if (masses.size() == 1) return nodes.push_back(reached);
  const double* middle = masses.first + masses.size() / 2;
  const double left = std::accumulate(masses.first, middle, 0.0);
  const double right = std::accumulate(middle, masses.last, 0.0);
  const double heads = left / (left + right), tails = right / (left + right);
  Vec<Row>& rows = rows_[table];
  const int32_t toss = rows.emplace_back(new_row(int64_t(rows.size()), -1, {heads, tails})).node;
  spend(30);
  Nodes one{reached, toss}, other{reached, negation(toss)};
  choose(table, {masses.first, middle}, gate(Lineage::kAnd, one, 0), nodes);
  choose(table, {middle, masses.last}, gate(Lineage::kAnd, other, 0), nodes);
}

Vec<uint8_t> LineageBuilder::reached_from(Span<int32_t> roots) const {
  Vec<uint8_t> reached(nodes_.size());
  reached[0] = reached[1] = true;
  for (int32_t root : roots) reached.at(size_t(root)) = true;
  // One sweep would do, but for the gates of cycles, which come before their children.
  Vec<uint32_t> late;
  for (uint32_t next = uint32_t(nodes_.size()); next-- > 0;) {
    if (reached[next]) late.push_back(next);
    while (!late.empty()) {
      const Node node = nodes_[late.back()];
      late.pop_back();
      for (uint32_t at = node.first; at < node.last; ++at) {
        const uint32_t child = uint32_t(children_[at]);
        if (!std::exchange(reached[child], true) && child > next) late.push_back(child);
      }
    }
  }
  spend(2 * children_.size());
  return reached;
}

// Gives each its number in the lineage, too.
void LineageBuilder::copy_variables(const Vec<uint8_t>& reached, Buffer<int32_t>& numbers,
                                    Built& built) const {
  size_t most = 0;
  for (const auto& [table, rows] : rows_) most += rows.size();
  built.probabilities.reserve(most);
  built.complements.reserve(most);
  for (const auto& [table, rows] : rows_) {
    Vec<int64_t>& ids = built.rows[table];
    ids.reserve(rows.size());
    for (const Row& row : rows) {
      if (row.node < 2 || !reached[row.node]) continue;
      numbers[row.node] = int32_t(built.probabilities.size());
      ids.push_back(row.id);
      built.probabilities.push_back(row.chance.yes);
      built.complements.push_back(row.chance.no);
      if (blocks_.lists.size()) built.blocks.push_back(row.block);
    }
    spend(10 * rows.size());
  }
}

// Their children keep the builder's numbers.
void LineageBuilder::copy_gates(const Vec<uint8_t>& reached, Built& built) const {
  built.offsets.reserve(nodes_.size() + 1);
  built.children.resize(children_.size());
  size_t end = 0;
  for (size_t node = 0; node < nodes_.size(); ++node) {
    if (!reached[node] || kinds_[node] == kVariable) continue;
    for (size_t at = nodes_[node].first; at != nodes_[node].last; ++at)
      built.children[end++] = children_[at];
    built.gates.push_back(kinds_[node]);
    built.offsets.push_back(int64_t(end));
  }
  built.children.resize(end);
  spend(3 * end);
}

LineageBuilder::Built LineageBuilder::finish(Span<int32_t> roots) const {
  const Vec<uint8_t> reached = reached_from(roots);
  Built built;
  Buffer<int32_t> numbers(nodes_.size());
  parallel_for(2, threads_for(nodes_.size()), [&](size_t task, unsigned) {
    task ? copy_gates(reached, built) : copy_variables(reached, numbers, built);
  });
  int32_t next = int32_t(built.probabilities.size());
  for (size_t node = 0; node < nodes_.size(); ++node)
    if (reached[node] && kinds_[node] != kVariable) numbers[node] = next++;
  for_each_run(built.children.size(), [&](size_t first, size_t last) {
    for (size_t at = first; at < last; ++at) built.children[at] = numbers[built.children[at]];
  });
  for (int32_t root : roots) built.roots.push_back(numbers[root]);
  return built;
}

}  // namespace probdb
