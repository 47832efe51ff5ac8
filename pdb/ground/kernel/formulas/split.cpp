#include "formulas/split.hpp"

namespace probdb {
namespace {

// For each literal, the literals of variables that it implies by its shape alone. Where a formula
// is monotone, these are all that it implies.
Lists implications(const Formula& formula) {
  Lists implied;
  implied.reserve(2 * formula.nodes(), 2 * formula.size());
  for (Lit lit = 0; lit < lit_of(formula.first_gate()); ++lit)
    implied.add(Span<Lit>{&lit, &lit + 1});
  Vec<Lit> all, common;
  for (uint32_t gate = formula.first_gate(); gate < formula.nodes(); ++gate) {
    all.clear();
    common.clear();
    if (formula.is_and(gate)) {
      const Span<Lit> inputs = formula.inputs(gate);
      common.assign(implied[inputs[0] ^ 1].begin(), implied[inputs[0] ^ 1].end());
      for (Lit input : inputs) {
        for (Lit lit : implied[input]) all.push_back(lit);
        const Span<Lit> other = implied[input ^ 1];
        const auto missing = [&](Lit lit) {
          return !std::binary_search(other.begin(), other.end(), lit);
        };
        common.erase(std::remove_if(common.begin(), common.end(), missing), common.end());
      }
      spend(20 + 5 * (inputs.size() + all.size()));
      sort_distinct(all);
    }
    implied.add(all);
    implied.add(common);
  }
  return implied;
}

// For each input of the root, the term that it rules out; an empty list if it is something else.
Lists root_terms(const Formula& formula) {
  Lists terms;
  terms.reserve(formula.gates.size(), formula.gates.items.size());
  if (formula.is_and(node_of(formula.root)))
    for (Lit input : formula.inputs(node_of(formula.root))) {
      const Lit term = input ^ 1;
      terms.add(formula.as_term(term));
    }
  spend(5 * formula.size());
  return terms;
}

Formula disjunction(const Formula& like, const Lists& terms) {
  Formula formula{like.variables, {}, {}};
  formula.root = formula.add_disjunction(terms);
  return simplify(formula);
}

// The variables that node 1 reaches by steps between two that never meet in a term.
Vec<uint8_t> apart_from_first(const Formula& formula, const Lists& terms) {
  const Lists holders = terms.inverted(lit_of(formula.first_gate()));
  Vec<uint8_t> reached(formula.first_gate());
  Vec<uint32_t> met_by(formula.first_gate()), queue{1}, rest = indices(formula.first_gate());
  rest.erase(rest.begin(), rest.begin() + 2);
  for (size_t next = 0; next < queue.size() && !rest.empty(); ++next) {
    const uint32_t node = queue[next];
    for (bool negated : {false, true})
      for (uint32_t term : holders[lit_of(node, negated)]) {
        for (Lit lit : terms[term]) met_by[node_of(lit)] = node;
        spend(2 * terms[term].size());
      }
    const auto apart = std::partition(rest.begin(), rest.end(),
                                      [&](uint32_t other) { return met_by[other] == node; });
    queue.insert(queue.end(), apart, rest.end());
    rest.erase(apart, rest.end());
  }
  for (uint32_t node : queue) reached[node] = true;
  return rest.empty() ? Vec<uint8_t>() : reached;
}

// For each node below the root, the number of its component; and how many there are.
std::pair<Vec<uint32_t>, uint32_t> label_components(const Formula& formula) {
  const uint32_t root = node_of(formula.root);
  Vec<uint32_t> leader = indices(root);
  const auto find = [&](uint32_t node) {
    while (leader[node] != node) node = leader[node] = leader[leader[node]];
    return node;
  };
  for (uint32_t gate = formula.first_gate(); gate < root; ++gate)
    for (Lit input : formula.inputs(gate)) {
      const uint32_t a = find(gate), b = find(node_of(input));
      leader[std::max(a, b)] = std::min(a, b);
    }
  spend(5 * formula.size());
  uint32_t count = 0;
  Vec<uint32_t> labels(root);
  for (uint32_t node = 1; node < root; ++node)
    labels[node] = leader[node] == node ? count++ : labels[leader[node]];
  return {std::move(labels), count};
}

}  // namespace

Split split_units(const Formula& formula) {
  const Lists implied = implications(formula);
  Split split;
  split.negated = implied[formula.root ^ 1].size() > 0;
  for (Lit lit : implied[formula.root ^ split.negated])
    if (split.units.empty() || split.units.back() != (lit ^ 1)) split.units.push_back(lit);
  if (split.units.empty()) return {};
  split.parts.push_back(simplify(formula, span_of(split.units)));
  split.parts[0].root ^= split.negated;
  return split;
}

Split split_absorbed(const Formula& formula) {
  const Lists terms = root_terms(formula);
  size_t longest = 0;
  for (size_t i = 0; i < terms.size(); ++i) longest = std::max(longest, terms[i].size());
  const Lists holders = terms.inverted(lit_of(formula.first_gate()));
  const auto rarer = [&](Lit a, Lit b) { return holders[a].size() < holders[b].size(); };
  Vec<uint8_t> absorbed(terms.size());
  for (size_t i = 0; i < terms.size(); ++i) {
    const Span<Lit> term = terms[i];
    if (term.size() == 0 || term.size() == longest) continue;
    const Span<uint32_t> candidates = holders[*std::min_element(term.begin(), term.end(), rarer)];
    for (uint32_t j : candidates)
      absorbed[j] |= terms[j].size() > term.size() &&
                     std::includes(terms[j].begin(), terms[j].end(), term.begin(), term.end());
    spend(5 * candidates.size());
  }
  if (std::find(absorbed.begin(), absorbed.end(), true) == absorbed.end()) return {};
  Formula rest = formula;
  for (size_t i = 0; i < terms.size(); ++i)
    if (!absorbed[i]) rest.gates.items.push_back(formula.inputs(node_of(formula.root))[i]);
  rest.root = rest.close_gate() ^ is_negated(formula.root);
  return {false, false, {}, {simplify(rest)}};
}

Split split_components(const Formula& formula) {
  const auto [labels, count] = label_components(formula);
  if (count < 2) return {};
  const uint32_t root = node_of(formula.root);
  Split split{is_negated(formula.root), formula.is_xor(root), {}, Vec<Formula>(count)};
  Vec<uint32_t> moved(root);
  const auto push = [&](Formula& part, Lit lit) {
    part.gates.items.push_back(lit_of(moved[node_of(lit)], is_negated(lit)));
  };
  for (uint32_t node = 1; node < root; ++node) {
    Formula& part = split.parts[labels[node]];
    if (formula.is_gate(node)) {
      for (Lit input : formula.inputs(node)) push(part, input);
      part.close_gate(formula.is_xor(node));
    } else {
      part.variables.push_back(formula.id(node));
    }
    moved[node] = part.nodes() - 1;
    spend(40);
  }
  Vec<uint32_t> conjuncts(count);
  for (Lit input : formula.inputs(root)) {
    push(split.parts[labels[node_of(input)]], input);
    ++conjuncts[labels[node_of(input)]];
  }
  for (uint32_t i = 0; i < count; ++i) {
    Formula& part = split.parts[i];
    part.root = conjuncts[i] > 1 ? part.close_gate() : part.gates.items.back();
    if (conjuncts[i] == 1) part.gates.items.pop_back();
  }
  return split;
}

Split split_product(const Formula& formula) {
  const Lists terms = root_terms(formula);
  if (terms.size() < 4) return {};
  for (size_t i = 0; i < terms.size(); ++i)
    if (terms[i].size() < 2) return {};
  const Vec<uint8_t> side = apart_from_first(formula, terms);
  if (side.empty()) return {};
  Interner factors[2];
  Vec<Lit> half;
  for (size_t i = 0; i < terms.size(); ++i)
    for (uint8_t which : {0, 1}) {
      half.clear();
      for (Lit lit : terms[i])
        if (side[node_of(lit)] == which) half.push_back(lit);
      factors[which].intern(span_of(half));
      spend(30);
    }
  // The terms are distinct pairs of halves, so counting shows whether every pair is there.
  if (factors[0].lists.size() * factors[1].lists.size() != terms.size()) return {};
  return {!is_negated(formula.root),
          false,
          {},
          {disjunction(formula, factors[0].lists), disjunction(formula, factors[1].lists)}};
}

Split split(const Formula& formula) {
  for (const auto rule : {split_units, split_components, split_absorbed, split_product})
    if (Split found = rule(formula)) return found;
  return {};
}

}  // namespace probdb
