#include "recursion/acyclic.hpp"

#include <map>
#include <queue>

namespace probdb {
namespace {

struct TooLarge {};

// The equations of one cycle. Its facts are numbered from 0.
class Equations {
 public:
  Equations(const Lineage& program, Cycle cycle, Vec<int32_t>& written, WrittenLineage& out,
            double most_edges)
      : facts_(cycle.last - cycle.first),
        values_(&written[cycle.first]),
        out_(out),
        most_edges_(most_edges) {
    for (uint32_t fact = 0; fact < facts_.size(); ++fact) {
      values_[fact] = out.constant(false);
      for (const int32_t& option : program.children_of(cycle.first + fact)) {
        Vec<uint32_t> premises;
        Vec<int32_t> others;
        if (uint32_t(option) < cycle.first) others.push_back(written[option]);
        for (int32_t node : others.empty() ? program.conjuncts(option) : Span<int32_t>())
          cycle.has(node) ? premises.push_back(node - cycle.first)
                          : others.push_back(written[node]);
        add_term(fact, std::move(premises), std::move(others));
      }
    }
  }

  void solve() {
    const Vec<uint32_t> eliminated = eliminate_while_cheap();
    Vec<uint32_t> left;
    for (uint32_t fact = 0; fact < facts_.size(); ++fact)
      if (!facts_[fact].is_eliminated) left.push_back(fact);
    if (double(left.size()) * double(terms_) > most_edges_) throw TooLarge();
    for (size_t round = 0; round < left.size(); ++round)
      for (uint32_t fact : left) evaluate(fact);
    std::for_each(eliminated.rbegin(), eliminated.rend(), [&](uint32_t fact) { evaluate(fact); });
  }

 private:
  struct Fact {
    // For each set of premises, the node of all else that the terms with that set need.
    std::map<uint32_t, int32_t, std::less<>, Metered<std::pair<const uint32_t, int32_t>, true>>
        terms;
    Vec<std::pair<uint32_t, uint32_t>> uses;  // a fact and a set of premises, some of them stale
    size_t live_uses = 0;
    bool is_eliminated = false;

    size_t cost() const { return terms.size() * live_uses; }
  };

  Vec<uint32_t> eliminate_while_cheap() {
    using Entry = std::pair<size_t, uint32_t>;
    std::priority_queue<Entry, Vec<Entry>, std::greater<>> queue;
    for (uint32_t fact = 0; fact < facts_.size(); ++fact) queue.emplace(facts_[fact].cost(), fact);
    Vec<uint32_t> eliminated;
    while (!queue.empty()) {
      const auto [cost, fact] = queue.top();
      queue.pop();
      if (facts_[fact].is_eliminated || cost != facts_[fact].cost()) continue;
      if (cost > 2 * terms_) break;
      changed_.clear();
      eliminate(fact);
      eliminated.push_back(fact);
      sort_distinct(changed_);
      for (uint32_t other : changed_) queue.emplace(facts_[other].cost(), other);
    }
    return eliminated;
  }

  void eliminate(uint32_t fact) {
    facts_[fact].is_eliminated = true;
    for (const auto& [set, rest] : facts_[fact].terms) count_uses(fact, set, -1);
    for (const auto& [user, set] : std::exchange(facts_[fact].uses, {})) {
      const auto term = facts_[user].terms.find(set);
      if (facts_[user].is_eliminated || term == facts_[user].terms.end()) continue;
      const int32_t rest = term->second;
      facts_[user].terms.erase(term);
      count_uses(user, set, -1);
      for (const auto& [own_set, own_rest] : facts_[fact].terms) {
        Vec<uint32_t> premises(sets_.lists[own_set].begin(), sets_.lists[own_set].end());
        for (uint32_t premise : sets_.lists[set])
          if (premise != fact) premises.push_back(premise);
        add_term(user, std::move(premises), {rest, own_rest});
      }
    }
  }

  void add_term(uint32_t fact, Vec<uint32_t> premises, Vec<int32_t> others) {
    spend(200);
    if (double(out_.children.size()) > most_edges_) throw TooLarge();
    if (std::count(premises.begin(), premises.end(), fact)) return;
    sort_distinct(premises);
    const uint32_t set = sets_.intern(span_of(premises)).first;
    const int32_t rest = out_.fold(Lineage::kAnd, std::move(others));
    const auto [term, is_new] = facts_[fact].terms.emplace(set, rest);
    if (!is_new) return void(term->second = out_.fold(Lineage::kOr, {term->second, rest}));
    for (uint32_t premise : premises) facts_[premise].uses.emplace_back(fact, set);
    count_uses(fact, set, 1);
  }

  void count_uses(uint32_t fact, uint32_t set, int change) {
    terms_ += change;
    changed_.push_back(fact);
    for (uint32_t premise : sets_.lists[set]) {
      facts_[premise].live_uses += change;
      changed_.push_back(premise);
    }
  }

  void evaluate(uint32_t fact) {
    Vec<int32_t> options;
    for (const auto& [set, rest] : facts_[fact].terms) {
      Vec<int32_t> conjuncts{rest};
      for (uint32_t premise : sets_.lists[set]) conjuncts.push_back(values_[premise]);
      options.push_back(out_.fold(Lineage::kAnd, std::move(conjuncts)));
    }
    values_[fact] = out_.fold(Lineage::kOr, std::move(options));
  }

  Vec<Fact> facts_;
  int32_t* const values_;
  WrittenLineage& out_;
  const double most_edges_;
  Interner sets_;
  size_t terms_ = 0;  // of the facts that are left
  Vec<uint32_t> changed_;
};

}  // namespace

std::optional<WrittenLineage> without_cycles(const Lineage& program, double most_edges) try {
  WrittenLineage out(program);
  Vec<int32_t> written(program.nodes());
  std::iota(written.begin(), written.begin() + program.variables(), 0);
  for (uint32_t node = program.variables(); node < program.nodes();) {
    if (const Cycle* cycle = program.cycle_of(node)) {
      Equations(program, *cycle, written, out, most_edges).solve();
      node = cycle->last;
      for (uint32_t fact = cycle->first; fact < cycle->last; ++fact)  // on past their terms
        for (int32_t term : program.children_of(fact)) node = std::max(node, uint32_t(term) + 1);
    } else {
      Vec<int32_t> children;
      for (int32_t child : program.children_of(node)) children.push_back(written[child]);
      const auto gate = Lineage::Gate(program.gates[node - program.variables()]);
      written[node++] = out.fold(gate, std::move(children));
    }
  }
  for (int32_t root : program.roots) out.roots.push_back(written[root]);
  if (program.evidence >= 0) out.evidence = written[program.evidence];
  return out;
} catch (const TooLarge&) {
  return std::nullopt;
}

}  // namespace probdb
