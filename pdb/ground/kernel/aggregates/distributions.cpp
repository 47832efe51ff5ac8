#include "aggregates/distributions.hpp"

#include <memory>

#include "aggregates/dense.hpp"
#include "aggregates/sparse.hpp"
#include "counting/evidence.hpp"
#include "exact/search.hpp"
#include "formulas/split.hpp"

namespace probdb {
namespace {

constexpr size_t kMostOutcomes = 20'000'000;
constexpr size_t kGroupsAtOnce = 64;
constexpr unsigned kDeepest = 400;  // decisions, for which the machine's stack has room

template <class Distribution>
Distribution sum_of(const Rows& rows, Span<Leaf> leaves, unsigned threads) {
  Distribution sum(rows);
  if (!Distribution::should_halve(rows, leaves)) return sum.add(leaves), sum;
  const Leaf* middle = leaves.first + leaves.size() / 2;
  const Span<Leaf> halves[] = {{leaves.first, middle}, {middle, leaves.last}};
  Distribution sums[] = {sum, sum};
  parallel_for(2, threads, [&](size_t i, unsigned) {
    sums[i] = sum_of<Distribution>(rows, halves[i], (threads + 1) / 2);
  });
  return sums[0] * sums[1];
}

// What one thread needs for rows that are not plain variables.
struct Tools {
  Extractor extractor;
  Search search;
};

template <class Distribution>
class Decomposition {
 public:
  // The distribution given a formula, and that formula's probability.
  struct Result {
    Distribution given;
    Wide chance;
  };

  Decomposition(const Rows& rows, uint32_t first_marker, Search& search)
      : rows_(rows), first_marker_(first_marker), search_(search) {}

  Result solve(const Formula& formula, unsigned depth = 0) {
    Split parts = formula.is_conjunction(formula.root) ? split_components(formula) : Split();
    if (!parts) parts.parts.push_back(formula);
    Vec<Leaf> leaves;
    Vec<Distribution> sums;
    Wide chance = 1;
    for (const Formula& part : parts.parts) {
      Vec<uint32_t> markers;
      for (uint32_t node = 1; node < part.first_gate(); ++node)
        if (is_marker(part, node)) markers.push_back(node);
      if (markers.empty()) {
        chance *= count(part);
      } else if (markers.size() == 1) {
        const Wide yes = count(assume(part, lit_of(markers[0])));
        const Wide no = count(assume(part, lit_of(markers[0], true)));
        chance *= yes + no;
        if (!yes.zero()) leaves.push_back({part.id(markers[0]) - first_marker_, shares(yes, no)});
      } else {
        const Result result = decide(part, depth);
        chance *= result.chance;
        sums.push_back(result.given);
      }
      if (chance.zero()) return {Distribution(rows_), 0};
    }
    sums.push_back(sum_of<Distribution>(rows_, span_of(leaves), 1));
    return {product(span_of(sums)), chance};
  }

 private:
  static Bernoulli<double> shares(Wide yes, Wide no) {
    return {double(yes / (yes + no)), double(no / (yes + no))};
  }
  bool is_marker(const Formula& formula, uint32_t node) const {
    return formula.id(node) >= first_marker_;
  }
  Wide count(const Formula& formula) { return search_.count(formula, INFINITY).low.yes; }

  Distribution product(Span<Distribution> sums) const {
    if (sums.size() == 1) return sums[0];
    if (Distribution::joins_cheaply(rows_)) {
      const Distribution* middle = sums.first + sums.size() / 2;
      return product({sums.first, middle}) * product({middle, sums.last});
    }
    return std::accumulate(sums.first + 1, sums.last, sums[0], std::multiplies<>());
  }

  Result decide(const Formula& formula, unsigned depth) {
    Vec<uint32_t> key = fingerprint(formula);
    key.push_back(is_negated(formula.root));
    if (const uint32_t known = cached_.find(span_of(key)); known != kNone) {
      ++worker().counts.cache_hits;
      return results_[known];
    }
    if (depth > kDeepest) throw TooTangled();
    const Lit chosen = lit_of(busiest(formula));
    const Result a = solve(assume(formula, chosen), depth + 1);
    const Result b = solve(assume(formula, chosen ^ 1), depth + 1);
    const Chance toss = formula.chance(chosen, search_.weights());
    const Wide yes = toss.yes * a.chance, no = toss.no * b.chance;
    cached_.intern(span_of(key));
    if ((yes + no).zero()) return results_.emplace_back(Result{Distribution(rows_), 0});
    return results_.emplace_back(
        Result{Distribution::mix(a.given, b.given, shares(yes, no)), yes + no});
  }

  // The variable on most paths from the root. Of equals the middle one, which halves a chain.
  uint32_t busiest(const Formula& formula) const {
    Vec<double> paths(formula.nodes());
    paths[node_of(formula.root)] = 1;
    for (uint32_t gate = formula.nodes(); formula.is_gate(--gate);)
      for (Lit input : formula.inputs(gate)) paths[node_of(input)] += paths[gate];
    Vec<uint32_t> best;
    for (uint32_t node = 1; node < formula.first_gate(); ++node) {
      if (is_marker(formula, node)) continue;
      if (!best.empty() && paths[node] > paths[best[0]]) best.clear();
      if (best.empty() || paths[node] == paths[best[0]]) best.push_back(node);
    }
    return best[best.size() / 2];
  }

  const Rows& rows_;
  const uint32_t first_marker_;
  Search& search_;
  Interner cached_;
  Vec<Result> results_;
};

class Solver {
 public:
  Solver(const Lineage& lineage, const Rows& rows, size_t groups)
      : lineage_(lineage), rows_(rows), tools_(worker().monitor.threads) {
    members_ = Lists::grouped(groups, [&](auto emit) {
      for (uint32_t row = 0; row < rows.groups.size(); ++row) emit(uint32_t(rows.groups[row]), row);
    });
    for (uint32_t id = 0; !are_variables() && id < lineage.variables(); ++id)
      weights_.push_back({lineage.probabilities[id], lineage.complements[id]});
  }

  Outcomes run() {
    const unsigned threads = worker().monitor.threads;
    Vec<Outcomes> parts((members_.size() + kGroupsAtOnce - 1) / kGroupsAtOnce);
    std::atomic<size_t> outcomes{0}, finished{0};
    parallel_for(parts.size(), threads, [&](size_t part, unsigned thread) {
      const size_t last = std::min(members_.size(), (part + 1) * kGroupsAtOnce);
      for (size_t group = part * kGroupsAtOnce; group < last; ++group)
        choose(group, thread, parts.size() == 1 ? threads : 1, parts[part]);
      if ((outcomes += parts[part].groups.size()) > kMostOutcomes) throw TooManyValues();
      worker().monitor.progress = double(++finished) / double(parts.size());
    });
    Outcomes all;
    const auto gather = [&](auto column) {
      for (const Outcomes& part : parts)
        (all.*column).insert((all.*column).end(), (part.*column).begin(), (part.*column).end());
    };
    for (auto column : {&Outcomes::groups, &Outcomes::states}) gather(column);
    for (auto column : {&Outcomes::masses, &Outcomes::means, &Outcomes::variances}) gather(column);
    gather(&Outcomes::has_rows);
    return all;
  }

 private:
  bool are_variables() const { return !lineage_.roots.size() && lineage_.evidence < 0; }

  void choose(size_t group, unsigned thread, unsigned threads, Outcomes& out) {
    if (rows_.amounts.size())
      return report(solve<Dense<Moments>>(group, thread, threads), group, out);
    const Field& field = rows_.fields[0];
    const Span<uint32_t> members = members_[group];
    const double width = width_of(members, field, [&](uint32_t row) { return field.weights[row]; });
    const double subsets = std::ldexp(1, int(std::min<size_t>(members.size(), 30)));
    if (rows_.fields.size() == 1 && !field.is_greatest &&
        width <= std::min(2.0 * kMostValues, 64 * subsets))
      return report(solve<Dense<double>>(group, thread, threads), group, out);
    report(solve<Sparse>(group, thread, threads), group, out);
  }

  template <class Distribution>
  Distribution solve(size_t group, unsigned thread, unsigned threads) {
    const Span<uint32_t> members = members_[group];
    if (are_variables()) {
      Vec<Leaf> leaves(members.size());
      for (size_t i = 0; i < members.size(); ++i)
        leaves[i] = {members[i], lineage_.chance(members[i])};
      return sum_of<Distribution>(rows_, span_of(leaves), threads);
    }
    std::unique_ptr<Tools>& tools = tools_[thread];
    if (!tools) tools.reset(new Tools{Extractor(lineage_), Search(weights_, true)});
    const Formula marked = simplify(tools->extractor.extract_marked(members));
    auto result =
        Decomposition<Distribution>(rows_, lineage_.variables(), tools->search).solve(marked);
    if (result.chance.zero()) throw ImpossibleEvidence();
    return std::move(result.given);
  }

  template <class Distribution>
  void report(const Distribution& distribution, size_t group, Outcomes& out) const {
    using Mass = typename Distribution::Value;
    const size_t width = rows_.fields.size(), first = out.groups.size();
    const auto add = [&](const int64_t* state, const Mass& mass, bool has_rows) {
      out.groups.push_back(int64_t(group));
      out.states.insert(out.states.end(), state, state + width);
      out.has_rows.push_back(has_rows);
      out.masses.push_back(mass_of(mass) / kScale);
      if constexpr (std::is_same_v<Mass, Moments>) {
        out.means.push_back(mass.mean);
        out.variances.push_back(mass.variance);
      }
    };
    // Neighbours in one band are reported as the first of them.
    std::pair<int64_t, int64_t> bands[kMostFields] = {{1, 0}};
    distribution.each([&](const int64_t* state, const Mass& mass) {
      size_t i = 0;
      while (i < width && bands[i].first <= state[i] && state[i] <= bands[i].second) ++i;
      if (i == width) {
        out.masses.back() += mass_of(mass) * (1 / kScale);
      } else if (mass_of(mass) >= kNegligible) {
        add(state, mass, true);
        for (i = 0; i < width; ++i) bands[i] = rows_.fields[i].band(state[i]);
      }
    });
    const int64_t zeros[kMostFields] = {};
    if (mass_of(distribution.none) > 0) add(zeros, distribution.none, false);
    // Rounding makes the total drift with the number of rows, and all values alike.
    const double total = std::accumulate(out.masses.begin() + first, out.masses.end(), 0.0);
    for (size_t i = first; i < out.masses.size(); ++i) out.masses[i] /= total;
  }

  const Lineage& lineage_;
  const Rows& rows_;
  Lists members_;
  Weights weights_;
  Vec<std::unique_ptr<Tools>> tools_;
};

}  // namespace

Outcomes distributions(const Lineage& lineage, const Rows& rows, size_t groups) {
  return Solver(lineage, rows, groups).run();
}

bool are_independent(const Lineage& lineage, Span<int64_t> groups) {
  constexpr int64_t kNobody = -1, kSeveral = -2;
  Vec<int64_t> owners(lineage.nodes(), kNobody);
  const auto claim = [&](int32_t node, int64_t group) {
    owners[node] = owners[node] == kNobody || owners[node] == group ? group : kSeveral;
  };
  for (size_t row = 0; row < groups.size(); ++row) claim(lineage.roots[row], groups[row]);
  for (uint32_t node = uint32_t(lineage.nodes()); node-- > lineage.variables();)
    if (owners[node] != kNobody)
      for (int32_t child : lineage.children_of(node)) claim(child, owners[node]);
  return !std::count(owners.begin(), owners.begin() + lineage.variables(), kSeveral);
}

}  // namespace probdb
