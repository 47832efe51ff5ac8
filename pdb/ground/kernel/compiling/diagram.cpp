#include "compiling/diagram.hpp"

namespace probdb {

DiagramBuilder::DiagramBuilder() {
  add(Diagram::kFalseSink, kNone, {});
  add(Diagram::kTrueSink, kNone, {});
}

uint32_t DiagramBuilder::decision(uint32_t variable, uint32_t low, uint32_t high) {
  const uint32_t children[] = {low, high};
  return low == high ? low : add(Diagram::kDecision, variable, {children, children + 2});
}

uint32_t DiagramBuilder::negation(uint32_t node) {
  switch (nodes_.lists[node][0]) {
    case Diagram::kFalseSink:
    case Diagram::kTrueSink:
      return 1 - node;
    case Diagram::kNot:
      return children_of(node)[0];
    case Diagram::kXor:
      return add(Diagram::kEquiv, kNone, children_of(node));
    case Diagram::kEquiv:
      return add(Diagram::kXor, kNone, children_of(node));
    default:
      return add(Diagram::kNot, kNone, {&node, &node + 1});
  }
}

uint32_t DiagramBuilder::gate(Diagram::Op op, Vec<uint32_t> children) {
  const uint32_t neutral = op == Diagram::kAnd;
  children.erase(std::remove(children.begin(), children.end(), neutral), children.end());
  std::sort(children.begin(), children.end());
  if (children.size() < 2) return children.empty() ? neutral : children[0];
  if (children[0] == 1 - neutral) return op == Diagram::kXor ? negation(children[1]) : children[0];
  return add(op, kNone, span_of(children));
}

uint32_t DiagramBuilder::add(Diagram::Op op, uint32_t variable, Span<uint32_t> children) {
  scratch_ = {op, variable};
  scratch_.insert(scratch_.end(), children.begin(), children.end());
  spend(50);
  return nodes_.intern(span_of(scratch_)).first;
}

Span<uint32_t> DiagramBuilder::children_of(uint32_t node) const {
  return {nodes_.lists[node].first + 2, nodes_.lists[node].last};
}

Diagram DiagramBuilder::finish(const Vec<uint32_t>& roots) const {
  Vec<uint8_t> reached(nodes_.lists.size());
  for (uint32_t root : roots) reached[root] = true;
  for (uint32_t node = uint32_t(reached.size()); node-- > 0;)
    if (reached[node])
      for (uint32_t child : children_of(node)) reached[child] = true;
  Diagram diagram;
  Vec<int32_t> numbers(reached.size());
  for (uint32_t node = 0; node < reached.size(); ++node) {
    if (!reached[node]) continue;
    numbers[node] = int32_t(diagram.ops.size());
    diagram.ops.push_back(uint8_t(nodes_.lists[node][0]));
    diagram.variables.push_back(int32_t(nodes_.lists[node][1]));
    for (uint32_t child : children_of(node)) diagram.children.push_back(numbers[child]);
    diagram.offsets.push_back(int64_t(diagram.children.size()));
    spend(20);
  }
  for (uint32_t root : roots) diagram.roots.push_back(numbers[root]);
  return diagram;
}

}  // namespace probdb
