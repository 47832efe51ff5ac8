#include "approximate/bounds.hpp"

namespace probdb {
namespace {

// Whether every node is reached with one sign only. The inputs of a conjunction then all grow or
// all shrink with each variable, and so are positively correlated (Harris).
bool is_unate(const Formula& formula) {
  Vec<uint8_t> signs(formula.nodes());
  signs[node_of(formula.root)] = 1;
  for (uint32_t gate = node_of(formula.root); formula.is_gate(gate); --gate) {
    if (formula.is_xor(gate)) return false;
    for (Lit input : formula.inputs(gate))
      if ((signs[node_of(input)] |= is_negated(input) ? 3 - signs[gate] : signs[gate]) == 3)
        return false;
  }
  return true;
}

// Bounds the disjunction of some terms.
class Union {
 public:
  Union(const Formula& formula, const Weights& weights)
      : formula_(formula), weights_(weights), slots_(lit_of(formula.first_gate())) {}

  Interval bound(const Vec<Span<Lit>>& terms, double ticks) {
    terms_.clear();
    for (Span<Lit> lits : terms) terms_.push_back({lits, chance_of(lits, kNone)});
    std::stable_sort(terms_.begin(), terms_.end(),
                     [](const Term& a, const Term& b) { return b.chance.yes < a.chance.yes; });
    spend(100 * terms_.size());
    for (const Term& term : terms_)
      for (Lit lit : term.lits) slots_[lit].mass += term.chance.yes;
    const Interval result{lower(ticks), upper()};
    for (const Term& term : terms_)
      for (Lit lit : term.lits) slots_[lit] = {};
    return result;
  }

 private:
  struct Term {
    Span<Lit> lits;
    Chance chance;
    uint32_t compared_with = kNone;
    bool aligned = true;
  };
  struct Slot {
    Wide mass;                              // of the terms that hold this literal
    Chance group = Chance::certain(false);  // the terms filed under it, without it
    Vec<uint32_t> holders;                  // among the terms counted so far
    uint32_t current = kNone;               // the latest of them
  };

  // Of the two literals of a variable, the one that matters less.
  bool is_minor(Lit lit) const {
    return is_negated(lit) ? !(slots_[lit ^ 1].mass < slots_[lit].mass)
                           : slots_[lit].mass < slots_[lit ^ 1].mass;
  }

  Chance chance_of(Span<Lit> lits, Lit except, bool skip_minor = false) const {
    Chance chance = Chance::certain(true);
    for (Lit lit : lits)
      if (lit != except && !(skip_minor && is_minor(lit)))
        chance = chance & formula_.chance(lit, weights_);
    return chance;
  }

  // Files each term under its heaviest literal, and takes all else to be independent: a
  // dissociation. Leaving out the minor literals makes the terms unate, as that needs.
  Chance upper() {
    Wide sum = 0;
    Chance any = Chance::certain(false);
    for (const Term& term : terms_) {
      sum += term.chance.yes;
      Lit hub = kNone;
      for (Lit lit : term.lits)
        if (!is_minor(lit) && (hub == kNone || slots_[hub].mass < slots_[lit].mass)) hub = lit;
      if (hub == kNone)
        any = Chance::certain(true);
      else
        slots_[hub].group = slots_[hub].group | chance_of(term.lits, hub, true);
    }
    for (const Term& term : terms_)
      for (Lit lit : term.lits)
        any = any | (formula_.chance(lit, weights_) &
                     std::exchange(slots_[lit].group, Chance::certain(false)));
    return sum < 0.5 ? std::min(any, probdb::chance_of(sum)) : any;
  }

  // Adds the terms one by one, each discounted by its overlap with the earlier ones. Among unate
  // terms, the discounted ones count as independent (Boppana and Spencer's proof of Janson's
  // inequality); among any terms they can be summed (Bonferroni).
  Chance lower(double ticks) {
    Chance any = Chance::certain(false);
    Wide sum = 0;
    double earlier = 0;
    for (uint32_t i = 0; i < terms_.size(); ++i) {
      Term& term = terms_[i];
      size_t pairs = 0;
      for (Lit lit : term.lits) pairs += slots_[lit].holders.size();
      ticks += 100 * double(term.lits.size());
      const size_t price = 5 * pairs * term.lits.size();
      if (double(price) > ticks) continue;
      ticks -= double(price);
      spend(price + 50);
      term.aligned =
          std::none_of(term.lits.begin(), term.lits.end(), [&](Lit lit) { return is_minor(lit); });
      const auto [aligned_overlap, overlap] = overlaps(i);
      if (term.aligned) any = any | (term.chance & Chance{aligned_overlap.no, aligned_overlap.yes});
      sum += term.chance.yes * std::max(0.0, 1 - earlier - overlap - 1e-14);
      earlier += double(term.chance.yes);
    }
    return sum < 0.5 ? std::max(any, probdb::chance_of(sum)) : any;
  }

  // Given term i: the independent union of the aligned terms that it meets, and the sum of all.
  std::pair<Bernoulli<double>, double> overlaps(uint32_t i) {
    Bernoulli<double> aligned = Bernoulli<double>::certain(false);
    double sum = 0;
    for (Lit lit : terms_[i].lits) slots_[lit].current = i;
    for (Lit lit : terms_[i].lits) {
      for (uint32_t j : slots_[lit].holders) {
        if (std::exchange(terms_[j].compared_with, i) == i) continue;
        Bernoulli<double> given = Bernoulli<double>::certain(true);
        for (Lit other : terms_[j].lits) {
          const Chance chance = formula_.chance(other, weights_);
          if (slots_[other ^ 1].current == i)
            given = Bernoulli<double>::certain(false);
          else if (slots_[other].current != i)
            given = given & Bernoulli<double>{double(chance.yes), double(chance.no)};
        }
        if (terms_[j].aligned) aligned = aligned | given;
        sum += given.yes;
      }
    }
    for (Lit lit : terms_[i].lits) slots_[lit].holders.push_back(i);
    return {aligned, sum};
  }

  const Formula& formula_;
  const Weights& weights_;
  Vec<Term> terms_;
  Vec<Slot> slots_;  // per literal
};

// Whatever the dependence, the negations' probabilities at most add up.
Chance least_conjunction(Chance a, Chance b) {
  if (b < a) std::swap(a, b);
  const double kept = b.no < a.yes ? 1 - double(b.no / a.yes) : 0;
  return kept > 1e-4 ? Chance{a.yes * kept, a.no + b.no} : Chance::certain(false);
}

Interval conjunction(const Interval& a, const Interval& b, bool correlated) {
  return {correlated ? a.low & b.low : least_conjunction(a.low, b.low), std::min(a.high, b.high)};
}

}  // namespace

Interval bounds(const Formula& formula, const Weights& weights, double ticks) {
  const bool unate = is_unate(formula);
  Union unions(formula, weights);
  Vec<Interval> known{Interval::point(Chance::certain(true))};
  known.reserve(formula.nodes());
  for (uint32_t id : formula.variables) known.push_back(Interval::point(weights[id]));
  const auto of = [&](Lit lit) { return known[node_of(lit)].negated_if(is_negated(lit)); };
  Vec<Span<Lit>> terms;
  Vec<Lit> negations;
  for (uint32_t gate = formula.first_gate(); gate < formula.nodes(); ++gate) {
    const Span<Lit> inputs = formula.inputs(gate);
    const Lit lit = lit_of(gate);
    Interval value = known[0];
    spend(50 * inputs.size());
    if (formula.is_xor(gate)) {
      const Interval a = of(inputs[0]), b = of(inputs[1]);
      value = ~conjunction(~conjunction(a, ~b, false), ~conjunction(~a, b, false), false);
    } else if (formula.as_term(lit).size()) {
      for (Lit input : inputs) value = value & of(input);
    } else {
      terms.clear();
      negations.clear();
      for (Lit input : inputs) negations.push_back(input ^ 1);
      for (const Lit& negation : negations) {
        const Span<Lit> term = formula.as_term(negation);
        if (term.size())
          terms.push_back(term);
        else
          value = conjunction(value, ~of(negation), unate);
      }
      const double share = double(terms.size()) / double(formula.gates.size());
      value = conjunction(value, ~unions.bound(terms, ticks * share),
                          unate || terms.size() == inputs.size());
    }
    known.push_back(value);
  }
  Interval result;
  result.narrow(of(formula.root));
  return result;
}

}  // namespace probdb
