#include "formulas/formula.hpp"

namespace probdb {
namespace {

// One pass towards the normal form: fold constants going up, find what is still used going down,
// and write that out going up again.
class Rewriter {
 public:
  Rewriter(const Formula& source, Span<Lit> assumed)
      : source_(source), nodes_(source.nodes()), unique_(source.gates.size()) {
    for (uint32_t node = 0; node < source.first_gate(); ++node) nodes_[node].folded = lit_of(node);
    for (Lit lit : assumed) nodes_[node_of(lit)].folded = kTrue ^ is_negated(lit);
    for (uint32_t gate = source.first_gate(); gate < source.nodes(); ++gate)
      nodes_[gate].folded = source.is_xor(gate) ? fold_xor(gate) : fold_and(gate);
    spend(5 * source.size());
    mark(folded(source.root));
    write(folded(source.root));
  }

  Formula result;
  bool finished = true;  // false if a late simplification may have left nodes unused

 private:
  // A shared conjunction is copied into its parents only up to this many inputs.
  static constexpr size_t kCopied = 16;

  struct Node {
    Lit folded = kTrue, written = kTrue;
    uint32_t uses = 0, uses_as_conjunct = 0;
    bool inlined() const { return uses == 1 && uses_as_conjunct == 1; }
  };

  Lit folded(Lit lit) const { return nodes_[node_of(lit)].folded ^ is_negated(lit); }
  Lit written(Lit lit) const { return nodes_[node_of(lit)].written ^ is_negated(lit); }

  Lit fold_and(uint32_t gate) const {
    Lit only = kTrue;
    for (Lit input : source_.inputs(gate)) {
      const Lit lit = folded(input);
      if (lit == kFalse) return kFalse;
      if (lit != kTrue) only = only == kTrue ? lit : lit_of(gate);
    }
    return only;
  }

  Lit fold_xor(uint32_t gate) const {
    const Lit a = folded(source_.inputs(gate)[0]), b = folded(source_.inputs(gate)[1]);
    return is_trivial_xor(a, b) ? a ^ b ^ 1 : lit_of(gate);
  }

  // If so, its value is the literal a ^ b ^ 1.
  static bool is_trivial_xor(Lit a, Lit b) {
    return !node_of(a) || !node_of(b) || node_of(a) == node_of(b);
  }

  void mark(Lit root) {
    nodes_[node_of(root)].uses = 1;
    for (uint32_t gate = node_of(root); source_.is_gate(gate); --gate) {
      if (!nodes_[gate].uses) continue;
      const bool conjunction = source_.is_and(gate);
      for (Lit input : source_.inputs(gate)) {
        const Lit lit = folded(input);
        ++nodes_[node_of(lit)].uses;
        nodes_[node_of(lit)].uses_as_conjunct += conjunction && source_.is_conjunction(lit);
      }
    }
  }

  void write(Lit root) {
    result.variables.reserve(source_.variables.size());
    result.xors.reserve(source_.gates.size());
    unique_.lists.reserve(source_.gates.size(), source_.gates.items.size());
    for (uint32_t node = 1; node < source_.first_gate(); ++node) {
      if (!nodes_[node].uses) continue;
      result.variables.push_back(source_.id(node));
      nodes_[node].written = lit_of(uint32_t(result.variables.size()));
    }
    for (uint32_t gate = source_.first_gate(); gate <= node_of(root); ++gate) {
      if (!nodes_[gate].uses || nodes_[gate].inlined()) continue;
      nodes_[gate].written = source_.is_xor(gate) ? write_xor(gate) : write_and(gate);
      spend(20 + 5 * inputs_.size());
    }
    result.root = written(root);
    result.gates = std::move(unique_.lists);
  }

  Lit write_xor(uint32_t gate) {
    const Lit a = written(folded(source_.inputs(gate)[0]));
    const Lit b = written(folded(source_.inputs(gate)[1]));
    if (is_trivial_xor(a, b)) return simplified(a ^ b ^ 1);
    // Descending, so that it never equals the inputs of an AND.
    inputs_ = {std::max(a, b) & ~1u, std::min(a, b) & ~1u};
    return intern(true) ^ is_negated(a ^ b);
  }

  Lit write_and(uint32_t gate) {
    inputs_.clear();
    for (pending_.push_back(gate); !pending_.empty();) {
      const Span<Lit> inputs = source_.inputs(pending_.back());
      pending_.pop_back();
      for (Lit input : inputs) {
        const Lit lit = folded(input);
        if (nodes_[node_of(lit)].inlined())
          pending_.push_back(node_of(lit));
        else
          add_conjunct(written(lit));
      }
    }
    sort_distinct(inputs_);
    if (inputs_.size() < 2) return simplified(inputs_.empty() ? kTrue : inputs_[0]);
    if (inputs_[0] == kFalse || is_contradictory(span_of(inputs_))) return simplified(kFalse);
    return intern(false);
  }

  void add_conjunct(Lit lit) {
    if (result.is_conjunction(lit)) {
      const Span<Lit> nested = unique_.lists[node_of(lit) - result.first_gate()];
      if (nested.size() <= kCopied) {
        inputs_.insert(inputs_.end(), nested.begin(), nested.end());
        finished = false;
        return;
      }
    }
    if (lit != kTrue) inputs_.push_back(lit);
  }

  Lit simplified(Lit lit) {
    finished = false;
    return lit;
  }

  Lit intern(bool is_xor) {
    const auto [number, fresh] = unique_.intern(span_of(inputs_));
    if (fresh) result.xors.push_back(is_xor);
    return lit_of(result.first_gate() + number);
  }

  const Formula& source_;
  Vec<Node> nodes_;
  Interner unique_;
  Vec<Lit> inputs_;
  Vec<uint32_t> pending_;
};

}  // namespace

Formula simplify(const Formula& formula, Span<Lit> assumed) {
  Rewriter first(formula, assumed);
  Formula result = std::move(first.result);
  for (bool finished = first.finished; !finished;) {
    Rewriter next(result, {});
    finished = next.finished;
    result = std::move(next.result);
  }
  return result;
}

Formula conjoin(const Vec<const Formula*>& formulas) {
  Formula all;
  Interner ids;
  Vec<Lit> lits, roots;
  for (const Formula* formula : formulas)
    for (const uint32_t& id : formula->variables) ids.intern({&id, &id + 1});
  all.variables = ids.lists.items;
  for (const Formula* formula : formulas) {
    lits.assign(1, kTrue);
    for (const uint32_t& id : formula->variables)
      lits.push_back(lit_of(1 + ids.find({&id, &id + 1})));
    const auto moved = [&](Lit lit) { return lits[node_of(lit)] ^ is_negated(lit); };
    for (uint32_t gate = formula->first_gate(); gate < formula->nodes(); ++gate) {
      for (Lit input : formula->inputs(gate)) all.gates.items.push_back(moved(input));
      lits.push_back(all.close_gate(formula->is_xor(gate)));
    }
    roots.push_back(moved(formula->root));
    spend(20 * formula->size());
  }
  all.gates.items.insert(all.gates.items.end(), roots.begin(), roots.end());
  all.root = all.close_gate();
  return all;
}

Lit Formula::add_disjunction(const Lists& terms) {
  const uint32_t first = nodes();
  for (size_t i = 0; i < terms.size(); ++i) {
    gates.items.insert(gates.items.end(), terms[i].begin(), terms[i].end());
    close_gate();
  }
  for (uint32_t i = 0; i < terms.size(); ++i) gates.items.push_back(lit_of(first + i, true));
  return close_gate() ^ 1;
}

Vec<uint32_t> Formula::uses() const {
  Vec<uint32_t> counts(nodes());
  for (Lit input : gates.items) ++counts[node_of(input)];
  return counts;
}

Span<Lit> Formula::as_term(const Lit& lit) const {
  if (!is_gate(node_of(lit))) return {&lit, &lit + 1};
  if (!is_conjunction(lit)) return {};
  const Span<Lit> conjuncts = inputs(node_of(lit));
  return is_gate(node_of(conjuncts[conjuncts.size() - 1])) ? Span<Lit>() : conjuncts;
}

Vec<uint32_t> fingerprint(const Formula& formula) {
  // Gates are listed by height and then by a hash of their meaning. A collision could only
  // give equal formulas different keys.
  const uint32_t first = formula.first_gate();
  Vec<uint32_t> names(formula.nodes());
  Vec<uint64_t> ranks(formula.nodes());
  for (uint32_t node = 1; node < first; ++node) {
    names[node] = 4 * formula.id(node);
    ranks[node] = scramble(names[node] + 1) >> 24;
  }
  Vec<std::pair<uint64_t, uint32_t>> listed;
  listed.reserve(formula.gates.size());
  for (uint32_t gate = first; gate < formula.nodes(); ++gate) {
    uint64_t hash = formula.is_xor(gate), height = 0;
    for (Lit input : formula.inputs(gate)) {
      hash += scramble(2 * ranks[node_of(input)] + is_negated(input));
      height = std::max(height, ranks[node_of(input)] >> 40);
    }
    ranks[gate] = std::min<uint64_t>(height + 1, 0xFFFFFF) << 40 | hash >> 24;
    listed.emplace_back(ranks[gate], gate);
  }
  std::sort(listed.begin(), listed.end());
  for (uint32_t i = 0; i < listed.size(); ++i) names[listed[i].second] = 4 * i + 2;

  Vec<uint32_t> key{names[node_of(formula.root)]};
  key.reserve(formula.size());
  for (const auto& [rank, gate] : listed) {
    const Span<Lit> inputs = formula.inputs(gate);
    key.push_back(2 * uint32_t(inputs.size()) + formula.is_xor(gate));
    for (Lit input : inputs) key.push_back(names[node_of(input)] + is_negated(input));
    std::sort(key.end() - inputs.size(), key.end());
    spend(40 + 10 * inputs.size());
  }
  return key;
}

}  // namespace probdb
