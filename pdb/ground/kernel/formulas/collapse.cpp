#include "formulas/collapse.hpp"

namespace probdb {
namespace {

Formula without_certainties(Formula formula, const Weights& chances) {
  Vec<Lit> certain;
  for (uint32_t id = 0; id < chances.size(); ++id) {
    formula.variables[id] = id;
    if (chances[id].yes.zero() || chances[id].no.zero())
      certain.push_back(lit_of(id + 1, chances[id].yes.zero()));
  }
  return simplify(formula, span_of(certain));
}

// A node is closed if nothing below it is used from outside, so that it acts as a variable.
class Collapser {
 public:
  Collapser(const Formula& formula, const Weights& chances)
      : formula_(formula),
        uses_(formula.uses()),
        closed_(formula.nodes(), true),
        lits_(formula.nodes()) {
    chances_.reserve(formula.nodes());
    chances_.push_back(Chance::certain(true));
    for (uint32_t id : formula.variables) chances_.push_back(chances[id]);
    for (uint32_t gate = formula.first_gate(); gate < formula.nodes(); ++gate) close(gate);
    spend(20 * formula.size());
  }

  Weighted collapsed() {
    const uint32_t root = node_of(formula_.root);
    result_.weights.reserve(formula_.variables.size());
    for (uint32_t node = 1; node <= root; ++node)
      if (closed_[node] ? uses_[node] != 1 : has_private_input(node))
        lits_[node] = add_variable(chances_[node]);
    Formula& out = result_.formula;
    out.variables = indices(result_.weights.size());
    out.gates.reserve(formula_.gates.size(), formula_.gates.items.size());
    for (uint32_t gate = formula_.first_gate(); gate <= root; ++gate)
      if (!closed_[gate]) write(gate);
    out.root = lits_[root] ^ is_negated(formula_.root);
    return std::move(result_);
  }

 private:
  bool is_private(Lit lit) const { return closed_[node_of(lit)] && uses_[node_of(lit)] == 1; }

  bool has_private_input(uint32_t gate) const {
    const Span<Lit> inputs = formula_.inputs(gate);
    return std::any_of(inputs.begin(), inputs.end(), [&](Lit lit) { return is_private(lit); });
  }

  // Leaves in chances_ the gate's value over its private inputs alone.
  void close(uint32_t gate) {
    const bool is_xor = formula_.is_xor(gate);
    Chance value = Chance::certain(!is_xor);
    for (Lit input : formula_.inputs(gate)) {
      if (is_private(input)) {
        const Chance chance = chances_[node_of(input)].negated_if(is_negated(input));
        value = is_xor ? value ^ chance : value & chance;
      } else {
        closed_[gate] = false;
      }
    }
    chances_.push_back(value);
  }

  Lit add_variable(Chance chance) {
    result_.weights.push_back(chance);
    return lit_of(uint32_t(result_.weights.size()));
  }

  void write(uint32_t gate) {
    Vec<Lit>& items = result_.formula.gates.items;
    const size_t first = items.size();
    if (lits_[gate] != kTrue) items.push_back(lits_[gate]);
    for (Lit input : formula_.inputs(gate))
      if (!is_private(input)) items.push_back(lits_[node_of(input)] ^ is_negated(input));
    if (!std::is_sorted(items.begin() + first, items.end()))
      std::sort(items.begin() + first, items.end());
    lits_[gate] = result_.formula.close_gate(formula_.is_xor(gate));
  }

  const Formula& formula_;
  Vec<uint32_t> uses_;
  Vec<uint8_t> closed_;
  Vec<Lit> lits_;
  Weights chances_;
  Weighted result_;
};

}  // namespace

Weighted weigh(const Formula& formula, const Lineage& lineage, Span<Chance> extra) {
  Weights chances;
  chances.reserve(formula.variables.size());
  for (uint32_t id : formula.variables)
    chances.push_back(id < lineage.variables()
                          ? Chance{lineage.chance(id).yes, lineage.chance(id).no}
                          : extra[id - lineage.variables()]);
  const Formula simplified = without_certainties(formula, chances);
  return Collapser(simplified, chances).collapsed();
}

}  // namespace probdb
