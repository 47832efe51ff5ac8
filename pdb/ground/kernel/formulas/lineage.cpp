#include "formulas/lineage.hpp"

namespace probdb {

void Lineage::check_structure() const {
  if (nodes() + children.size() >= 1u << 30) throw std::bad_alloc();
  require(offsets.size() == gates.size() + 1 && offsets[0] >= 0 &&
              std::is_sorted(offsets.begin(), offsets.end()) &&
              size_t(offsets[gates.size()]) <= children.size(),
          "lineage offsets do not fit its gates and children");
  for (uint32_t node = variables(); node < nodes(); ++node) {
    const uint8_t gate = gates[node - variables()];
    require(gate <= kXor, "unknown kind of gate");
    require(gate != kNot || children_of(node).size() == 1, "a NOT gate needs one child");
    for (int32_t child : children_of(node))
      require(uint32_t(child) < (is_recursive ? nodes() : node),
              "a child must come before its gate");
  }
  for (int32_t root : roots) require(uint32_t(root) < nodes(), "a root is not a node");
  require(evidence < int64_t(nodes()), "the evidence is not a node");
}

void Lineage::check_probabilities() const {
  require(complements.size() == variables(), "each probability needs a complement");
  for (uint32_t id = 0; id < variables(); ++id) {
    const auto [p, q] = chance(id);
    require(p >= 0 && q >= 0 && std::abs(p + q - 1) < 1e-6, "a probability is outside [0, 1]");
  }
}

const Cycle* Lineage::cycle_of(int32_t node) const {
  const Cycle* found = std::partition_point(
      cycles.begin(), cycles.end(), [&](Cycle cycle) { return cycle.last <= uint32_t(node); });
  return found != cycles.end() && found->has(node) ? found : nullptr;
}

WrittenLineage::WrittenLineage(const Lineage& source) : source_(source) {
  add(Lineage::kOr, {});
  add(Lineage::kAnd, {});
}

int32_t WrittenLineage::add(Lineage::Gate gate, Span<int32_t> nodes) {
  if (next_node() + children.size() >= 1u << 30) throw std::bad_alloc();
  children.insert(children.end(), nodes.begin(), nodes.end());
  offsets.push_back(int64_t(children.size()));
  gates.push_back(gate);
  spend(10 + 2 * nodes.size());
  return next_node() - 1;
}

int32_t WrittenLineage::fold(Lineage::Gate gate, Vec<int32_t> nodes) {
  if (gate == Lineage::kAnd || gate == Lineage::kOr) {
    const int32_t neutral = constant(gate == Lineage::kAnd),
                  decisive = constant(gate == Lineage::kOr);
    if (std::count(nodes.begin(), nodes.end(), decisive)) return decisive;
    nodes.erase(std::remove(nodes.begin(), nodes.end(), neutral), nodes.end());
    if (nodes.size() < 2) return nodes.empty() ? neutral : nodes[0];
  }
  return add(gate, span_of(nodes));
}

Lineage WrittenLineage::view() const {
  return {source_.probabilities, source_.complements, span_of(gates), span_of(offsets),
          span_of(children),     span_of(roots),      evidence,       !cycles.empty(),
          span_of(cycles)};
}

void Extractor::clear() {
  if (lits_.empty()) lits_.assign(lineage_.nodes(), kNone);
  for (uint32_t id : formula_.variables)
    if (id < lineage_.variables()) lits_[id] = kNone;
  for (uint32_t node : gates_) lits_[node] = kNone;
  for (const auto& step : path_) lits_[step.first] = kNone;
  formula_.variables.clear();
  formula_.gates.clear();
  formula_.xors.clear();
  gates_.clear();
  path_.clear();
}

const Formula& Extractor::extract(int32_t root) {
  clear();
  collect(uint32_t(root));
  for (uint32_t gate : gates_) lits_[gate] = translate(gate);
  formula_.root = lits_[root];
  spend(10 * formula_.size());
  return formula_;
}

const Formula& Extractor::extract_any(const Lists& terms) {
  clear();
  for (uint32_t i = 0; i < terms.size(); ++i)
    formula_.variables.push_back(lineage_.variables() + i);
  for (uint32_t node : terms.items) collect(node);
  for (uint32_t gate : gates_) lits_[gate] = translate(gate);
  Lists lits;
  for (uint32_t i = 0; i < terms.size(); ++i) {
    lits.items.push_back(lit_of(i + 1));
    for (uint32_t node : terms[i]) lits.items.push_back(lits_[node]);
    lits.close();
  }
  formula_.root = formula_.add_disjunction(lits);
  spend(10 * formula_.size());
  return formula_;
}

const Formula& Extractor::extract_marked(Span<uint32_t> roots) {
  clear();
  for (uint32_t i : roots) formula_.variables.push_back(lineage_.variables() + i);
  for (uint32_t i : roots) collect(uint32_t(lineage_.roots[i]));
  if (lineage_.evidence >= 0) collect(uint32_t(lineage_.evidence));
  for (uint32_t gate : gates_) lits_[gate] = translate(gate);
  Vec<Lit> conjuncts{lineage_.evidence >= 0 ? lits_[lineage_.evidence] : kTrue};
  Vec<Lit>& inputs = formula_.gates.items;
  for (uint32_t place = 0; place < roots.size(); ++place) {
    inputs.insert(inputs.end(), {lit_of(place + 1), lits_[lineage_.roots[roots[place]]]});
    conjuncts.push_back(formula_.close_gate(true) ^ 1);
  }
  inputs.insert(inputs.end(), conjuncts.begin(), conjuncts.end());
  formula_.root = formula_.close_gate();
  spend(10 * formula_.size());
  return formula_;
}

// Numbers the variables below the root, and lists its gates children first.
void Extractor::collect(uint32_t root) {
  const auto visit = [&](uint32_t node) {
    if (lits_[node] != kNone) return;
    if (node < lineage_.variables())
      formula_.variables.push_back(node);
    else
      path_.emplace_back(node, lineage_.children_of(node));
    lits_[node] = lit_of(uint32_t(formula_.variables.size()));
  };
  for (visit(root); !path_.empty();) {
    auto& [gate, unvisited] = path_.back();
    if (unvisited.size()) {
      visit(uint32_t(*unvisited.first++));
    } else {
      gates_.push_back(gate);
      path_.pop_back();
    }
  }
}

Lit Extractor::translate(uint32_t gate) {
  const Span<int32_t> children = lineage_.children_of(gate);
  const uint8_t kind = lineage_.gates[gate - lineage_.variables()];
  if (children.size() == 1) return lits_[children[0]] ^ (kind == Lineage::kNot);
  if (kind == Lineage::kXor) return parity(children);
  const bool dual = kind == Lineage::kOr;
  for (int32_t child : children) formula_.gates.items.push_back(lits_[child] ^ dual);
  return formula_.close_gate() ^ dual;
}

// A balanced tree of binary XORs.
Lit Extractor::parity(Span<int32_t> children) {
  Vec<Lit> queue;
  for (int32_t child : children) queue.push_back(lits_[child]);
  for (size_t i = 0; i + 1 < queue.size(); i += 2) {
    formula_.gates.items.insert(formula_.gates.items.end(), {queue[i], queue[i + 1]});
    queue.push_back(formula_.close_gate(true));
  }
  return queue.empty() ? kFalse : queue.back();
}

}  // namespace probdb
