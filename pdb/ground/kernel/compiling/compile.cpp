#include "compiling/compile.hpp"

#include <array>

#include "compiling/rank.hpp"
#include "core/descend.hpp"
#include "exact/record.hpp"
#include "exact/search.hpp"
#include "formulas/split.hpp"
#include "formulas/terms.hpp"
#include "recursion/acyclic.hpp"
#include "recursion/components.hpp"
#include "recursion/reachability.hpp"

namespace probdb {
namespace {

// Below this size, deciding one variable at a time is quick too, and gives smaller diagrams.
constexpr size_t kWorthSearching = 12;
constexpr double kTicksForReachability = 2e10;

// Where an FBDD goes on once a formula is known to be false, and to be true.
using Exits = std::array<uint32_t, 2>;
constexpr Exits kSinks{0, 1};

Exits swapped_if(bool swap, Exits exits) { return {exits[swap], exits[!swap]}; }

struct Frame {
  Frame(Formula formula, bool ranked, Exits exits = kSinks)
      : formula(std::move(formula)), ranked(ranked), exits(exits) {}

  Formula formula;
  bool ranked;  // its variables have been given an order
  Exits exits;
  bool negated = false;  // a DLDD puts a NOT above the formula's node
  uint32_t entry = kNone;
  Split split;
  uint32_t variable = 0;  // to decide, if there is no split
  Vec<uint32_t> results;
};

bool holds_on_no_rows(const Formula& formula) {
  Vec<uint8_t> values(formula.first_gate());
  values[0] = true;
  const auto holds = [&](Lit lit) { return values[node_of(lit)] != is_negated(lit); };
  for (uint32_t gate = formula.first_gate(); gate < formula.nodes(); ++gate) {
    const Span<Lit> inputs = formula.inputs(gate);
    values.push_back(formula.is_xor(gate) ? holds(inputs[0]) != holds(inputs[1])
                                          : std::all_of(inputs.begin(), inputs.end(), holds));
  }
  return holds(formula.root);
}

class Compiler {
 public:
  Compiler(size_t variables, bool decisions_only, DiagramBuilder& builder)
      : builder_(builder),
        decisions_only_(decisions_only),
        ranks_(variables),
        weights_(variables, {0.5, 0.5}) {}

  uint32_t compile(Formula formula) {
    return descend<uint32_t>(
        Frame(std::move(formula), false),
        [&](Frame& frame, std::optional<uint32_t>& node) { return step(frame, node); });
  }

 private:
  std::optional<Frame> step(Frame& frame, std::optional<uint32_t>& node) {
    if (node)
      frame.results.push_back(*node);
    else
      node = open(frame);
    if (frame.entry != kNone) {
      if (std::optional<Frame> callee = next_callee(frame)) return callee;
      node = nodes_[frame.entry] = close(frame);
    }
    if (frame.negated) node = builder_.negation(*node);
    return std::nullopt;
  }

  // The formula's node, if that takes no more work.
  std::optional<uint32_t> open(Frame& frame) {
    Formula& formula = frame.formula;
    // Of a formula and its negation a DLDD compiles the one that needs some row, as queries do.
    frame.negated = !decisions_only_ && holds_on_no_rows(formula);
    formula.root ^= frame.negated;
    const uint32_t root = node_of(formula.root);
    const Exits exits = swapped_if(is_negated(formula.root), frame.exits);
    if (!formula.is_gate(root))
      return root ? builder_.decision(formula.id(root), exits[0], exits[1]) : exits[1];
    Vec<uint32_t> key = fingerprint(formula);
    key.insert(key.end(), exits.begin(), exits.end());
    const auto [entry, fresh] = cached_.intern(span_of(key));
    if (fresh) {
      nodes_.push_back(kNone);
    } else if (nodes_[entry] != kNone) {
      ++worker().counts.cache_hits;
      return nodes_[entry];
    }
    frame.split = split(formula);
    if (const std::optional<uint32_t> node = by_search(frame)) return nodes_[entry] = *node;
    frame.entry = entry;
    choose_rule(frame);
    return std::nullopt;
  }

  std::optional<uint32_t> by_search(const Frame& frame) {
    if (frame.split || decisions_only_ || frame.formula.variables.size() <= kWorthSearching)
      return std::nullopt;
    const std::optional<Formula> flat = frame.ranked ? std::nullopt : flatten(frame.formula);
    const Formula& formula = flat ? *flat : frame.formula;
    if (formula.is_gate(node_of(formula.root)) && !is_recordable(make_network(formula, true)))
      return std::nullopt;
    return search_.record(formula, builder_);
  }

  void choose_rule(Frame& frame) {
    Vec<Formula>& parts = frame.split.parts;
    if (frame.split) {
      // An FBDD visits the parts last to first, and only the one visited last keeps its exits
      // and so can be shared with other paths. That should be the largest.
      std::stable_sort(parts.begin(), parts.end(),
                       [](const Formula& a, const Formula& b) { return a.size() > b.size(); });
      return;
    }
    if (!frame.ranked) {
      frame.ranked = true;
      if (std::optional<Formula> flat = flatten(frame.formula)) {
        rank(*flat);
        return parts.push_back(std::move(*flat));
      }
      rank(frame.formula);
    }
    const Vec<uint32_t>& ids = frame.formula.variables;
    const auto first = std::min_element(
        ids.begin(), ids.end(), [&](uint32_t a, uint32_t b) { return ranks_[a] < ranks_[b]; });
    frame.variable = uint32_t(first - ids.begin()) + 1;
  }

  void rank(const Formula& formula) {
    if (!formula.is_gate(node_of(formula.root))) return;
    uint32_t next = 0;
    for (uint32_t node : rank_variables(formula, !decisions_only_))
      ranks_[formula.id(node)] = next++;
  }

  std::optional<Frame> next_callee(Frame& frame) const {
    const size_t done = frame.results.size();
    if (!frame.split) {
      if (done == 2) return std::nullopt;
      return Frame(assume(frame.formula, lit_of(frame.variable, done == 0)), true, frame.exits);
    }
    return decisions_only_ ? next_link(frame) : next_child(frame);
  }

  // A DLDD has a node for each part. A negated AND is the OR of the negated parts.
  static std::optional<Frame> next_child(Frame& frame) {
    Split& split = frame.split;
    if (frame.results.size() == split.parts.size()) return std::nullopt;
    Formula& part = split.parts[frame.results.size()];
    part.root ^= split.is_xor ? holds_on_no_rows(part) : split.negated;
    return Frame(std::move(part), frame.ranked);
  }

  // An FBDD chains the parts, each leading on to the one before. An XOR needs its first part
  // twice, once negated.
  static std::optional<Frame> next_link(Frame& frame) {
    Split& split = frame.split;
    const Vec<uint32_t>& results = frame.results;
    const size_t done = results.size();
    if (done == split.parts.size() + split.is_xor) return std::nullopt;
    const Exits exits = swapped_if(split.negated, frame.exits);
    if (!split.is_xor)
      return Frame(std::move(split.parts[done]), frame.ranked,
                   {exits[0], done ? results.back() : exits[1]});
    if (done < 2) return Frame(split.parts[0], frame.ranked, swapped_if(done == 1, exits));
    return Frame(std::move(split.parts[1]), frame.ranked, {results[0], results[1]});
  }

  uint32_t close(Frame& frame) {
    const Split& split = frame.split;
    Vec<uint32_t>& results = frame.results;
    const auto id = [&](Lit lit) { return frame.formula.id(node_of(lit)); };
    if (!split) return builder_.decision(id(lit_of(frame.variable)), results[0], results[1]);
    if (decisions_only_) {
      uint32_t node = results.back();
      for (Lit unit : split.units) {
        const Exits exits = swapped_if(is_negated(unit), {frame.exits[split.negated], node});
        node = builder_.decision(id(unit), exits[0], exits[1]);
      }
      return node;
    }
    for (Lit unit : split.units)
      results.push_back(builder_.literal(id(unit), is_negated(unit) == split.negated));
    // The formula and both children of an XOR are false on no rows, so no sign is left over.
    return builder_.gate(split.is_xor ? Op::kXor : split.negated ? Op::kOr : Op::kAnd, results);
  }

  DiagramBuilder& builder_;
  const bool decisions_only_;
  Vec<uint32_t> ranks_;  // per variable id
  Interner cached_;
  Vec<uint32_t> nodes_;    // by number in cached_; kNone until finished
  const Weights weights_;  // which only the search reads, to no effect
  Search search_{weights_, false};
};

struct Recording {
  using Number = uint32_t;
  DiagramBuilder& builder;

  static Number constant(bool holds) { return holds; }
  Number literal(uint32_t id, bool holds) { return builder.literal(id, holds); }
  Number times(Number a, Number b) { return builder.gate(Op::kAnd, a, b); }
  Number plus(Number a, Number b) { return builder.gate(Op::kSum, a, b); }
};

// Fills in the nodes that are still missing.
void compile_acyclic(const Lineage& lineage, Kind kind, DiagramBuilder& builder,
                     Vec<int32_t>& nodes) {
  Compiler compiler(lineage.variables(), kind == Kind::kFbdd, builder);
  Extractor extractor(lineage);
  auto missing = nodes.begin();
  for (int32_t root : lineage.roots) {
    missing = std::find(missing, nodes.end(), -1);
    worker().monitor.progress = double(missing - nodes.begin()) / double(nodes.size());
    *missing = int32_t(compiler.compile(simplify(extractor.extract(root))));
  }
}

void compile_program(Lineage program, Kind kind, DiagramBuilder& builder, Vec<int32_t>& nodes) {
  Recording recording{builder};
  const Lists groups = kind == Kind::kArithmetic ? related_roots(program) : Lists();
  for (size_t group = 0; group < groups.size(); ++group)
    solve_related(
        program, groups[group], recording, kTicksForReachability,
        [&](uint32_t place, Bernoulli<uint32_t> node) { nodes[place] = int32_t(node.yes); });
  Vec<int32_t> roots;
  for (size_t place = 0; place < nodes.size(); ++place)
    if (nodes[place] < 0) roots.push_back(program.roots[place]);
  program.roots = span_of(roots);
  const WrittenLineage rest = sort_components(program);
  const std::optional<WrittenLineage> acyclic =
      without_cycles(rest.view(), most_edges_for(rest.view()));
  if (!acyclic) throw std::bad_alloc();
  compile_acyclic(acyclic->view(), kind, builder, nodes);
}

}  // namespace

Vec<int32_t> compile(const Lineage& lineage, Kind kind, DiagramBuilder& builder) {
  assert(lineage.evidence < 0);
  Vec<int32_t> nodes(lineage.roots.size(), -1);
  if (lineage.is_recursive)
    compile_program(sort_components(lineage).view(), kind, builder, nodes);
  else
    compile_acyclic(lineage, kind, builder, nodes);
  builder.finish(nodes);
  worker().counts.nodes = builder.ops.size();
  return nodes;
}

}  // namespace probdb
