#include "assembly/builder.hpp"

#include <stdexcept>
#include <tuple>

#include "assembly/sorting.hpp"

namespace probdb {
namespace {

constexpr size_t kTermsAtOnce = 1024, kRun = 64;

void require(bool condition, const char* fault) {
  if (!condition) throw std::invalid_argument(fault);
}

}  // namespace

LineageBuilder::LineageBuilder(bool fold_certain) : fold_certain_(fold_certain), slots_(64, kNone) {
  add_node(Lineage::kOr, 0, 0);
  add_node(Lineage::kAnd, 0, 0);
}

int32_t LineageBuilder::add_node(uint8_t kind, size_t first, size_t last) {
  if (nodes_.size() + children_.size() >= 1u << 30) throw std::bad_alloc();
  kinds_.push_back(kind);
  nodes_.push_back({uint32_t(first), uint32_t(last)});
  return int32_t(nodes_.size() - 1);
}

// Ids tend to come in runs, so a run has neighbouring slots. The odd stride steps over a whole
// run, and visits every slot in the end.
uint32_t& LineageBuilder::slot_of(int table, int64_t id) {
  const uint64_t run = uint64_t(id) / kRun * 64 + uint64_t(table);
  for (size_t at = scramble(run) + uint64_t(id) % kRun;; at += kRun + 1) {
    uint32_t& slot = slots_[at & (slots_.size() - 1)];
    if (slot == kNone || (rows_[slot].id == id && rows_[slot].table == table)) return slot;
  }
}

void LineageBuilder::grow_slots() {
  slots_.assign(4 * slots_.size(), kNone);
  for (uint32_t i = 0; i < rows_.size(); ++i) slot_of(rows_[i].table, rows_[i].id) = i;
}

void LineageBuilder::add_rows(int table, Column ids, Span<double> present, Span<double> absent,
                              Column blocks) {
  for (size_t size : {present.size(), absent.size(), blocks.size()})
    require(!size || size == ids.size(), "the columns differ in length");
  for (size_t i = 0; i < ids.size(); ++i) {
    if (2 * rows_.size() >= slots_.size()) grow_slots();
    uint32_t& slot = slot_of(table, ids[i]);
    if (slot != kNone) continue;
    slot = uint32_t(rows_.size());
    const double p = present.size() ? present[i] : 0.5, q = absent.size() ? absent[i] : 1 - p;
    const bool is_sure = fold_certain_ && q == 0 && !blocks.size();
    const int32_t node = is_sure ? 1 : add_node(kVariable, slot, slot);
    rows_.push_back({table, node, ids[i], blocks.size() ? blocks[i] : -1, {p, q}});
    spend(30);
  }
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

LineageBuilder::Groups LineageBuilder::add_terms(const Vec<Column>& keys, const Vec<Input>& inputs,
                                                 const Vec<Step>& wire) {
  Vec<Column> columns = keys;
  for (const Input& input : inputs)
    if (input.ids.size()) columns.push_back(input.ids);
  for (Column column : columns)
    require(column.size() == keys[0].size(), "the columns differ in length");
  const Vec<uint32_t> order = sorted_rows(columns);
  const auto node_of = [&](const Input& input, int64_t id) {
    if (input.table >= 0) return rows_.at(slot_of(input.table, id)).node;
    require(id < int64_t(input.nodes.size()), "a term names a node that is not there");
    return id < 0 ? 0 : input.nodes[size_t(id)];
  };

  Groups groups;
  Nodes stack;  // the terms of the open group, and above them the gates of the open term
  const size_t width = columns.size();
  // Fetching a chunk of rows first lets the processor wait for many of them at once.
  Vec<int64_t> chunk((kTermsAtOnce + 1) * width);
  for (size_t start = 0; start < order.size(); start += kTermsAtOnce) {
    const size_t count = std::min(kTermsAtOnce, order.size() - start);
    std::copy(chunk.end() - width, chunk.end(), chunk.begin());
    for (size_t place = 0; place < width; ++place)
      for (size_t i = 0; i < count; ++i)
        chunk[(i + 1) * width + place] = columns[place][order[start + i]];
    for (size_t i = 0; i < count; ++i) {
      const int64_t *before = &chunk[i * width], *term = before + width;
      const size_t same = start + i ? std::mismatch(before, term, term).first - before : 0;
      if (same == width) continue;
      if (same < keys.size()) {
        if (start + i) groups.nodes.push_back(gate(Lineage::kOr, stack, 0));
        groups.terms.push_back(int32_t(order[start + i]));
      }
      for (const Step& step : wire) {
        int32_t node;
        if (step.gate == Step::kInput) {
          const Input& input = inputs[step.count];
          node = node_of(input, input.ids.size() ? input.ids[order[start + i]] : 0);
        } else {
          node = gate(Lineage::Gate(step.gate), stack, stack.size() - step.count);
        }
        stack.push_back(node);
      }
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
  const int64_t id = int64_t(rows_.size());
  add_rows(table, {&id, &id + 1}, {&heads, &heads + 1}, {&tails, &tails + 1}, {});
  const int32_t toss = rows_.back().node;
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

LineageBuilder::Built LineageBuilder::finish(Span<int32_t> roots) const {
  const Vec<uint8_t> reached = reached_from(roots);
  Vec<const Row*> used;
  for (const Row& row : rows_)
    if (row.node > 1 && reached[row.node]) used.push_back(&row);
  const auto precedes = [](const Row* a, const Row* b) {
    return std::tie(a->table, a->id) < std::tie(b->table, b->id);
  };
  std::stable_sort(used.begin(), used.end(), precedes);  // merging is quick on runs

  Built built;
  Nodes numbers(nodes_.size());
  Interner blocks;
  int32_t next = 0;
  for (const Row* row : used) {
    numbers[row->node] = next++;
    built.tables.push_back(row->table);
    built.rows.push_back(row->id);
    built.probabilities.push_back(row->chance.yes);
    built.complements.push_back(row->chance.no);
    const uint32_t block[] = {uint32_t(row->table), uint32_t(row->block),
                              uint32_t(row->block >> 32)};
    built.blocks.push_back(row->block < 0 ? -1 : int32_t(blocks.intern({block, block + 3}).first));
  }
  const auto is_kept = [&](size_t node) { return reached[node] && kinds_[node] != kVariable; };
  for (size_t node = 0; node < nodes_.size(); ++node)
    if (is_kept(node)) numbers[node] = next++;
  built.gates.reserve(next - used.size());
  built.offsets.reserve(next - used.size() + 1);
  built.children.reserve(children_.size());
  for (size_t node = 0; node < nodes_.size(); ++node) {
    if (!is_kept(node)) continue;
    for (uint32_t at = nodes_[node].first; at < nodes_[node].last; ++at)
      built.children.push_back(numbers[children_[at]]);
    built.gates.push_back(kinds_[node]);
    built.offsets.push_back(int64_t(built.children.size()));
  }
  for (int32_t root : roots) built.roots.push_back(numbers[root]);
  return built;
}

}  // namespace probdb
