// Exact probabilities of a linear ground program, which is reachability in a graph of facts.
//
// This is variable elimination with sparse tables of states (see states.hpp), and so takes linear
// time at bounded treewidth. On undirected links the states are partitions, as in frontier-based
// search (Hardy, Lucet and Limnios, 2007), and series and parallel links merge by themselves.
//
// If few facts are read from outside their cycles, those are kept to the end, when it is known
// whether they hold. Otherwise every fact's truth is guessed, and a guess survives only if the fact
// is derived: each world has just one such guess, its least fixed point. One pass back then gives
// the probabilities of all roots (Darwiche, 2003). Only non-negative terms are ever summed.
#pragma once

#include <optional>

#include "recursion/rules.hpp"
#include "recursion/states.hpp"

namespace probdb {

// Roots that share their facts, as lists of places among the program's roots.
Lists related_roots(const Lineage& program);

// `Algebra` has a type Number, and constant(bool), literal(variable, bool), times() and plus().
template <class Algebra>
class Reachability {
 public:
  using Number = typename Algebra::Number;

  Reachability(const Rules& rules, Algebra& algebra, const Budget& budget)
      : rules_(rules),
        algebra_(algebra),
        budget_(budget),
        positions_(rules.order.positions()),
        last_(uint32_t(positions_.size())),
        buckets_(last_ + 1) {}

  // For each root, the chances that it holds and that it fails, each along with the evidence.
  Vec<Bernoulli<Number>> run() {
    Vec<uint32_t> questions;
    for (Lit root : rules_.roots) {
      questions.push_back(add_weights(root, algebra_.constant(true), algebra_.constant(true)));
      tables_.back().is_asked = true;
    }
    add_inputs();
    for (uint32_t position = 0; position < last_; ++position) {
      const Vertex& vertex = rules_.vertices[rules_.order.vertices[position]];
      if (vertex.is_kept) continue;
      const uint32_t target = earliest_vertex(rules_.order.bags[position], positions_);
      buckets_[target].push_back(eliminate(std::move(buckets_[position]), &vertex));
    }
    uint32_t whole = eliminate(std::move(buckets_[last_]), nullptr);
    for (const Vertex& vertex : rules_.vertices)
      if (vertex.is_kept) whole = eliminate({whole}, &vertex);
    pass_back(whole);
    Vec<Bernoulli<Number>> chances;
    for (uint32_t table : questions)
      chances.push_back({tables_[table].outside[1], tables_[table].outside[0]});
    return chances;
  }

 private:
  using Vertex = Rules::Vertex;
  struct Table {
    uint32_t scope = 0, guessed = 0;  // slots
    Vec<State> states;
    Vec<Number> inside, outside;  // per state, the weight of this table and of all the others
    bool is_asked = false;        // so the steps that use it are kept for the pass back
  };
  struct Step {
    uint32_t left, right, result;
  };

  uint32_t bit_of(uint32_t vertex) const { return 1u << rules_.vertices[vertex].slot; }

  uint32_t add_table(Table table, uint32_t position) {
    tables_.push_back(std::move(table));
    buckets_[position].push_back(uint32_t(tables_.size() - 1));
    return buckets_[position].back();
  }

  uint32_t add_weights(Lit lit, std::optional<Number> fails, Number holds) {
    const uint32_t vertex = node_of(lit), bit = bit_of(vertex), yes = is_negated(lit) ? 0 : bit;
    Table table{bit, bit, {}, {}, {}};
    if (fails) table = {bit, bit, {State{yes ^ bit}}, {*fails}, {}};
    table.states.push_back({yes});
    table.inside.push_back(holds);
    return add_table(std::move(table),
                     rules_.vertices[vertex].is_kept ? last_ : positions_[vertex]);
  }

  void add_inputs() {
    if (rules_.evidence != kNone)
      add_weights(rules_.evidence, std::nullopt, algebra_.constant(true));
    for (uint32_t vertex = 0; vertex < last_; ++vertex)
      if (const uint32_t id = rules_.vertices[vertex].variable; id != kNone)
        add_weights(lit_of(vertex), algebra_.literal(id, false), algebra_.literal(id, true));
    for (size_t rule = 0; rule < rules_.rules.size(); ++rule) {
      const uint32_t first = earliest_literal(rules_.scopes[rule], positions_);
      add_table(table_of(rules_.rules[rule], rules_.bodies[rule]), first);
    }
  }

  // What the rule does under each guess.
  Table table_of(Rules::Rule rule, Span<Lit> body) const {
    const bool has_premise = rule.premise != kNone,
               is_guessed = rules_.vertices[rule.head].is_guessed;
    const uint32_t head = bit_of(rule.head), premise = has_premise ? bit_of(rule.premise) : 0;
    uint32_t wanted[2] = {is_guessed ? premise : 0, 0};  // true, and false
    for (Lit lit : body) wanted[is_negated(lit)] |= bit_of(node_of(lit));
    Table table;
    table.guessed = wanted[0] | wanted[1] | (is_guessed ? head : 0);
    table.scope = table.guessed | head | premise;
    uint32_t truth = 0;
    do {
      State state{truth};
      if ((truth & wanted[0]) == wanted[0] && !(truth & wanted[1]) && head != premise) {
        if (is_guessed && !(truth & head)) continue;
        if (has_premise)
          state.add_path(lowest_bit(premise), lowest_bit(head));
        else
          state.derived = head;
      }
      table.states.push_back(state);
    } while ((truth = (truth - table.guessed) & table.guessed));
    table.inside.assign(table.states.size(), algebra_.constant(true));
    spend(100 + 10 * table.states.size());
    return table;
  }

  // Multiplies the tables, small ones with each other first, and sums the vertex out.
  uint32_t eliminate(Vec<uint32_t> bucket, const Vertex* vertex) {
    const auto size = [&](uint32_t table) { return tables_[table].states.size(); };
    while (bucket.size() < 2) {
      tables_.push_back({0, 0, {State()}, {algebra_.constant(true)}, {}});
      bucket.push_back(uint32_t(tables_.size() - 1));
    }
    const auto largest = std::max_element(
        bucket.begin(), bucket.end(), [&](uint32_t a, uint32_t b) { return size(a) < size(b); });
    uint32_t large = *largest;
    bucket.erase(largest);
    std::stable_sort(bucket.begin(), bucket.end(),
                     [&](uint32_t a, uint32_t b) { return tables_[a].scope < tables_[b].scope; });
    uint32_t small = bucket[0];
    for (size_t i = 1; i < bucket.size(); ++i) {
      const uint32_t next = bucket[i];
      if (size(small) * size(next) <= 4 || !(tables_[small].scope & ~tables_[next].scope)) {
        small = multiply(small, next, nullptr);
      } else {
        large = multiply(large, std::exchange(small, next), nullptr);
      }
    }
    return multiply(large, small, vertex);
  }

  uint32_t multiply(uint32_t left, uint32_t right, const Vertex* leaving) {
    const Table &a = tables_[left], &b = tables_[right];
    const uint32_t shared = a.scope & b.scope, agreed = a.guessed & b.guessed;
    const uint32_t staying = leaving ? ~(1u << leaving->slot) : ~0u;
    Table out{(a.scope | b.scope) & staying, (a.guessed | b.guessed) & staying, {}, {}, {},
              a.is_asked || b.is_asked};
    Vec<uint64_t> by_truth;
    for (uint32_t j = 0; j < b.states.size(); ++j)
      by_truth.push_back(uint64_t(b.states[j].truth & agreed) << 32 | j);
    std::sort(by_truth.begin(), by_truth.end());
    StateSet found(a.states.size());
    Vec<Step> transitions;
    for (uint32_t i = 0; i < a.states.size(); ++i) {
      const uint64_t truth = a.states[i].truth & agreed;
      const auto first = std::lower_bound(by_truth.begin(), by_truth.end(), truth << 32);
      auto match = first;
      for (; match != by_truth.end() && *match >> 32 == truth; ++match) {
        const uint32_t j = uint32_t(*match);
        State state = a.states[i].joined(b.states[j], shared);
        if (leaving && !may_leave(*leaving, state)) continue;
        if (leaving) state.forget(leaving->slot);
        const uint32_t k = found.intern(state);
        if (k == out.inside.size()) out.inside.push_back(algebra_.constant(false));
        out.inside[k] = algebra_.plus(out.inside[k], algebra_.times(a.inside[i], b.inside[j]));
        if (out.is_asked) transitions.push_back({i, j, k});
      }
      spend(10 + 40 * (match - first));
      if (budget_.left() < 0) throw TooWide();
    }
    out.states = std::move(found.states);
    for (uint32_t used : {left, right}) {
      tables_[used].states = Vec<State>();
      if (!out.is_asked) tables_[used].inside = Vec<Number>();
    }
    const uint32_t result = uint32_t(tables_.size());
    if (out.is_asked) tape_.emplace_back(Step{left, right, result}, std::move(transitions));
    tables_.push_back(std::move(out));
    return result;
  }

  // A fact that is guessed to hold may still wait for one that derives it.
  static bool may_leave(const Vertex& vertex, const State& state) {
    const bool holds = state.truth >> vertex.slot & 1,
               is_derived = state.derived >> vertex.slot & 1;
    if (vertex.variable != kNone || holds == is_derived) return true;
    return vertex.is_guessed ? vertex.is_fact && state.has_path_to(vertex.slot) : !vertex.is_kept;
  }

  void pass_back(uint32_t whole) {
    tables_[whole].outside.assign(tables_[whole].inside.size(), algebra_.constant(true));
    for (; !tape_.empty(); tape_.pop_back()) {
      const auto& [step, transitions] = tape_.back();
      const Vec<Number> outside = std::move(tables_[step.result].outside);
      const auto pass = [&](Table& own, const Table& other, uint32_t Step::* mine,
                            uint32_t Step::* theirs) {
        if (!own.is_asked) return;
        own.outside.assign(own.inside.size(), algebra_.constant(false));
        for (const Step& each : tape_.back().second) {
          Number& sum = own.outside[each.*mine];
          sum =
              algebra_.plus(sum, algebra_.times(outside[each.result], other.inside[each.*theirs]));
        }
      };
      pass(tables_[step.left], tables_[step.right], &Step::left, &Step::right);
      pass(tables_[step.right], tables_[step.left], &Step::right, &Step::left);
      spend(10 * transitions.size());
    }
  }

  const Rules& rules_;
  Algebra& algebra_;
  const Budget& budget_;
  const Vec<uint32_t> positions_;
  const uint32_t last_;  // the bucket of the tables that have only kept vertices
  Vec<Vec<uint32_t>> buckets_;
  Vec<Table> tables_;
  // The tables of each step, and the states of each of its transitions.
  Vec<std::pair<Step, Vec<Step>>> tape_;
};

// Calls found(place, chances) for as many of these roots as it can: for all at once, or else for
// each alone. It gives up when the work passes about `ticks`, or memory runs out.
template <class Algebra, class Found>
void solve_related(const Lineage& program, Span<uint32_t> places, Algebra& algebra, double ticks,
                   Found found) {
  const auto solve = [&](Span<uint32_t> some, const Budget& budget) {
    Vec<int32_t> roots;
    for (uint32_t place : some) roots.push_back(program.roots[place]);
    try {
      const Rules rules(program, span_of(roots), budget);
      const auto chances = Reachability<Algebra>(rules, algebra, budget).run();
      for (size_t i = 0; i < some.size(); ++i) found(some[i], chances[i]);
      return true;
    } catch (const TooWide&) {
    } catch (const std::bad_alloc&) {
    }
    return false;
  };
  const Budget budget(ticks);
  if (solve(places, budget) || places.size() == 1 || budget.left() < 0.9 * ticks) return;
  for (const uint32_t& place : places)
    if (!solve({&place, &place + 1}, budget)) return;
}

}  // namespace probdb
