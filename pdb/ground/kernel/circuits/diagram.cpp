#include "circuits/diagram.hpp"

#include <stdexcept>

namespace probdb {
namespace {

// A forecast is believed once this share of the memory is used, if it exceeds it so many times.
constexpr double kTrialShare = 1.0 / 32, kMargin = 4;
constexpr double kBytesPerNode = 50, kBytesPerSharedNode = 110;

}  // namespace

void Diagram::check_structure(size_t variables) const {
  bool fits = labels.size() == ops.size() && offsets.size() == ops.size() + 1 && offsets[0] == 0 &&
              std::is_sorted(offsets.begin(), offsets.end()) &&
              size_t(offsets[ops.size()]) <= children.size();
  constexpr int kArities[] = {0, 0, 2, 1, -1, -1, 2, 2, 3, -1};
  for (size_t node = 0; fits && node < ops.size(); ++node) {
    const Op op = Op(ops[node]);
    fits = op <= Op::kSum && (op != Op::kDecision || size_t(labels[node]) < variables) &&
           (kArities[ops[node]] < 0 || kArities[ops[node]] == int(children_of(node).size()));
    for (int32_t child : children_of(node)) fits &= size_t(child) < node;
  }
  for (int32_t root : roots) fits &= size_t(root) < ops.size();
  if (!fits) throw std::invalid_argument("the diagram is malformed");
}

DiagramBuilder::DiagramBuilder(bool shares) : shares_(shares) {
  add(Op::kFalse, kNone, {});
  add(Op::kTrue, kNone, {});
}

uint32_t DiagramBuilder::decision(uint32_t variable, uint32_t low, uint32_t high) {
  if (low == high) return low;
  const uint32_t both[] = {low, high};
  if (low != 0 || high != 1) return add(Op::kDecision, variable, {both, both + 2});
  if (leaves_.size() <= variable) leaves_.resize(2 * size_t(variable) + 1);
  if (!leaves_[variable]) leaves_[variable] = add(Op::kDecision, variable, {both, both + 2});
  return leaves_[variable];
}

uint32_t DiagramBuilder::negation(uint32_t node) {
  if (node < 2) return 1 - node;
  const Op op = Op(ops[node]);
  const int32_t* below = children.data() + offsets[node];
  if (op == Op::kNot) return uint32_t(below[0]);
  if (op != Op::kXor && op != Op::kEquiv) return add(Op::kNot, kNone, {&node, &node + 1});
  const uint32_t both[] = {uint32_t(below[0]), uint32_t(below[1])};
  return add(op == Op::kXor ? Op::kEquiv : Op::kXor, kNone, {both, both + 2});
}

uint32_t DiagramBuilder::literal(uint32_t variable, bool holds) {
  const uint32_t present = decision(variable, 0, 1);
  return holds ? present : negation(present);
}

uint32_t DiagramBuilder::gate(Op op, Vec<uint32_t>& nodes) {
  const uint32_t neutral = op == Op::kAnd;
  nodes.erase(std::remove(nodes.begin(), nodes.end(), neutral), nodes.end());
  if (shares_) std::sort(nodes.begin(), nodes.end());
  if (nodes.size() < 2) return nodes.empty() ? neutral : nodes[0];
  if (!std::count(nodes.begin(), nodes.end(), 1 - neutral)) return add(op, kNone, span_of(nodes));
  return op == Op::kXor ? negation(std::max(nodes[0], nodes[1])) : 1 - neutral;
}

uint32_t DiagramBuilder::gate(Op op, uint32_t a, uint32_t b) {
  const uint32_t both[] = {std::min(a, b), std::max(a, b)}, neutral = op == Op::kAnd;
  if (both[0] == neutral) return both[1];
  if (both[0] < 2 && op != Op::kSum) return both[0];
  return add(op, op == Op::kSum ? 0 : kNone, {both, both + 2});
}

uint32_t DiagramBuilder::choice(uint32_t test, uint32_t then, uint32_t otherwise) {
  if (test < 2 || then == otherwise) return test ? then : otherwise;
  if (then == 1 && otherwise == 0) return test;
  const uint32_t all[] = {test, then, otherwise};
  return add(Op::kChoice, kNone, {all, all + 3});
}

uint32_t DiagramBuilder::sum(int32_t constant, Vec<uint32_t>& terms) {
  constant += int32_t(std::count(terms.begin(), terms.end(), 1u));
  terms.erase(std::remove_if(terms.begin(), terms.end(), [](uint32_t node) { return node < 2; }),
              terms.end());
  if (terms.empty()) return constant > 0;
  return terms.size() == 1 && !constant ? terms[0]
                                        : add(Op::kSum, uint32_t(constant), span_of(terms));
}

uint32_t DiagramBuilder::add(Op op, uint32_t label, Span<uint32_t> nodes) {
  if (shares_) {
    scratch_ = {uint32_t(op), label};
    scratch_.insert(scratch_.end(), nodes.begin(), nodes.end());
    if (const auto [number, is_new] = known_.intern(span_of(scratch_)); !is_new) return number;
  }
  if (ops.size() >= INT32_MAX) throw std::bad_alloc();
  ops.push_back(uint8_t(op));
  labels.push_back(int32_t(label));
  for (uint32_t node : nodes) children.push_back(int32_t(node));
  offsets.push_back(int64_t(children.size()));
  return uint32_t(ops.size() - 1);
}

void DiagramBuilder::extrapolate(double share) const {
  const double memory = worker().monitor.memory;
  const double used = double(ops.size()) * (shares_ ? kBytesPerSharedNode : kBytesPerNode);
  if (used > kTrialShare * memory && used > kMargin * memory * share) throw std::bad_alloc();
}

void DiagramBuilder::finish(Vec<int32_t>& roots) {
  known_ = Interner();
  Vec<int32_t> numbers(ops.size());
  for (int32_t root : roots) numbers.at(size_t(root)) = true;
  for (size_t node = ops.size(); node-- > 0;)
    if (numbers[node])
      for (int64_t at = offsets[node]; at < offsets[node + 1]; ++at) numbers[children[at]] = true;
  size_t kept = 0;
  int64_t first = 0, edges = 0;
  for (size_t node = 0; node < numbers.size(); ++node) {
    const int64_t last = offsets[node + 1];
    if (numbers[node]) {
      while (first < last) children[edges++] = numbers[children[first++]];
      ops[kept] = ops[node];
      labels[kept] = labels[node];
      numbers[node] = int32_t(kept);
      offsets[++kept] = edges;
    }
    first = last;
  }
  ops.resize(kept);
  labels.resize(kept);
  offsets.resize(kept + 1);
  children.resize(size_t(edges));
  for (int32_t& root : roots) root = numbers[root];
}

}  // namespace probdb
