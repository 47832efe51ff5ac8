#include "formulas/terms.hpp"

#include <array>

namespace probdb {
namespace {

// Calls visit(conjuncts) for each way in which the literal of a gate can hold.
template <class Visit>
void for_each_way(const Formula& formula, Lit lit, Visit visit) {
  const Span<Lit> inputs = formula.inputs(node_of(lit));
  if (formula.is_xor(node_of(lit))) {
    for (Lit flip : {0u, 1u})
      visit(span_of(std::array<Lit, 2>{inputs[0] ^ flip, inputs[1] ^ flip ^ !is_negated(lit)}));
  } else if (is_negated(lit)) {
    for (Lit input : inputs) visit(span_of(std::array<Lit, 1>{input ^ 1}));
  } else {
    visit(inputs);
  }
}

// What multiplying out would give, counting terms that turn out equal or contradictory.
struct Extent {
  double terms = 1, literals = 0, work = 0;
  Wide mass = 1;  // the sum of the terms' probabilities

  Extent times(const Extent& b) const {
    return {capped(terms * b.terms), capped(literals * b.terms + terms * b.literals),
            capped(work + b.work), mass * b.mass};
  }
  Extent plus(const Extent& b) const {
    return {terms + b.terms, literals + b.literals, work + b.work, mass + b.mass};
  }
  static double capped(double size) { return std::min(size, 1e100); }
};

class Expander {
 public:
  // With weights, conjuncts are left out where they would pass `room` or restrict nothing.
  Expander(const Formula& formula, const Weights* weights, double room)
      : formula_(formula),
        weights_(weights),
        room_(room),
        extents_(lit_of(formula.nodes())),
        ranges_(extents_.size(), {kNone, kNone}) {
    for (Lit lit = lit_of(1); lit < lit_of(formula.first_gate()); ++lit)
      extents_[lit] = {1, 1, 0, weights ? formula.chance(lit, *weights).yes : Wide(1)};
    for (Lit lit = lit_of(formula.first_gate()); lit < extents_.size(); ++lit) measure(lit);
  }

  const Extent& extent(Lit lit) const { return extents_[lit]; }

  Cover expand(Lit goal) {
    for (Vec<Lit> pending{goal}; !pending.empty();) {
      const Lit lit = pending.back();
      const size_t waiting = pending.size();
      if (formula_.is_gate(node_of(lit)) && !expanded(lit))
        for_each_way(formula_, lit, [&](Span<Lit> conjuncts) {
          for (Lit conjunct : kept(conjuncts, lit))
            if (!expanded(conjunct)) pending.push_back(conjunct);
        });
      if (pending.size() > waiting) continue;
      if (!expanded(lit)) write(lit);
      pending.pop_back();
    }
    Cover result{{}, tight_};
    for (uint32_t i = ranges_[goal].first; i < ranges_[goal].second; ++i)
      result.terms.add(store_[i]);
    return result;
  }

 private:
  bool expanded(Lit lit) const { return ranges_[lit].first != kNone; }

  void measure(Lit lit) {
    Extent sum{0, 0, 0, 0};
    for_each_way(formula_, lit, [&](Span<Lit> conjuncts) {
      Extent product;
      for (Lit conjunct : kept(conjuncts, lit)) product = product.times(extents_[conjunct]);
      sum = sum.plus(product);
      spend(20 * conjuncts.size());
    });
    sum.work += sum.literals;
    extents_[lit] = sum;
  }

  // The conjuncts to multiply: all of them, or for a cover the least probable that fit.
  const Vec<Lit>& kept(Span<Lit> conjuncts, Lit parent) {
    kept_.assign(conjuncts.begin(), conjuncts.end());
    if (!weights_) return kept_;
    // Parents add up the sizes of their inputs, so only the root may take all the room.
    const double room = parent == formula_.root ? room_ : room_ / double(formula_.gates.size());
    std::sort(kept_.begin(), kept_.end(),
              [&](Lit a, Lit b) { return extents_[a].mass < extents_[b].mass; });
    Extent product;
    double separately = 0;
    size_t count = 0;
    for (Lit lit : kept_) {
      const Extent& next = extents_[lit];
      const bool useless = next.terms > 1 && !(next.mass < 1);
      const bool fits =
          product.times(next).literals <= std::max(room, 4 * (separately + next.literals));
      if (useless || !fits || next.work > 4 * room_) continue;
      product = product.times(next);
      separately += next.literals;
      kept_[count++] = lit;
    }
    kept_.resize(count);
    return kept_;
  }

  void write(Lit lit) {
    const uint32_t first = uint32_t(store_.size());
    if (!formula_.is_gate(node_of(lit)))
      store_.add(std::array<Lit, 1>{lit});
    else
      for_each_way(formula_, lit, [&](Span<Lit> conjuncts) {
        tight_ &= kept(conjuncts, lit).size() == conjuncts.size();
        write_product(kept_);
      });
    ranges_[lit] = {first, uint32_t(store_.size())};
  }

  void write_product(const Vec<Lit>& factors) {
    choices_.clear();
    for (Lit factor : factors) {
      if (ranges_[factor].first == ranges_[factor].second) return;
      choices_.push_back(ranges_[factor].first);
    }
    for (;;) {
      term_.clear();
      for (uint32_t choice : choices_)
        term_.insert(term_.end(), store_[choice].begin(), store_[choice].end());
      spend(30 + 10 * term_.size());
      sort_distinct(term_);
      if (!is_contradictory(span_of(term_))) store_.add(term_);
      size_t digit = 0;
      for (; digit < factors.size() && ++choices_[digit] == ranges_[factors[digit]].second; ++digit)
        choices_[digit] = ranges_[factors[digit]].first;
      if (digit == factors.size()) return;
    }
  }

  const Formula& formula_;
  const Weights* weights_;
  const double room_;
  Vec<Extent> extents_;
  Vec<std::pair<uint32_t, uint32_t>> ranges_;  // per literal, its terms in the store
  Lists store_;
  bool tight_ = true;
  Vec<uint32_t> kept_, choices_, term_;
};

// Whether the gate has an input that is neither a literal nor a negated term.
bool is_nested(const Formula& formula, uint32_t gate) {
  const Span<Lit> inputs = formula.inputs(gate);
  return std::any_of(inputs.begin(), inputs.end(), [&](Lit input) {
    const Lit term = input ^ 1;
    return formula.as_term(term).size() == 0;
  });
}

// Going down from the root, for each gate the literal to multiply out, or kNone.
Vec<Lit> choose_expansions(const Formula& formula, const Expander& expander) {
  Vec<Lit> chosen(formula.nodes(), kNone);
  Vec<uint8_t> reached(formula.nodes());
  reached[node_of(formula.root)] = true;
  double room = 32.0 * double(formula.size()) + 4096;
  for (uint32_t gate = node_of(formula.root); formula.is_gate(gate); --gate) {
    if (!reached[gate] || !is_nested(formula, gate)) continue;
    const Lit lit =
        lit_of(gate, expander.extent(lit_of(gate, true)).work < expander.extent(lit_of(gate)).work);
    if (formula.is_and(gate) && expander.extent(lit).work <= room) {
      room -= expander.extent(lit).work;
      chosen[gate] = lit;
    } else {
      for (Lit input : formula.inputs(gate)) reached[node_of(input)] = true;
    }
  }
  return chosen;
}

}  // namespace

std::optional<Formula> flatten(const Formula& formula) {
  if (!formula.is_gate(node_of(formula.root)) || !is_nested(formula, node_of(formula.root)))
    return std::nullopt;
  Expander expander(formula, nullptr, 0);
  const Vec<Lit> chosen = choose_expansions(formula, expander);
  if (size_t(std::count(chosen.begin(), chosen.end(), kNone)) == chosen.size()) return std::nullopt;
  Formula flat{formula.variables, {}, {}};
  Vec<Lit> lits = indices(lit_of(formula.nodes()));
  for (uint32_t gate = formula.first_gate(); gate < formula.nodes(); ++gate) {
    Lit lit = chosen[gate];
    if (lit == kNone) {
      for (Lit input : formula.inputs(gate)) flat.gates.items.push_back(lits[input]);
      lits[lit = lit_of(gate)] = flat.close_gate(formula.is_xor(gate));
    } else {
      lits[lit] = flat.add_disjunction(expander.expand(lit).terms);
    }
    lits[lit ^ 1] = lits[lit] ^ 1;
  }
  flat.root = lits[formula.root];
  return simplify(flat);
}

Cover cover(const Formula& formula, const Weights& weights) {
  const double room = 16.0 * double(formula.size()) + 1e6;
  Expander expander(formula, &weights, room);
  if (expander.extent(formula.root).work <= 16 * room) return expander.expand(formula.root);
  Cover everything{{}, false};
  everything.terms.close();
  return everything;
}

Chance chance_of_term(const Formula& formula, Span<Lit> term, const Weights& weights) {
  Chance chance = Chance::certain(true);
  for (Lit lit : term) chance = chance & formula.chance(lit, weights);
  return chance;
}

}  // namespace probdb
