#include "exact/search.hpp"

#include "approximate/bounds.hpp"
#include "core/descend.hpp"
#include "exact/eliminate.hpp"
#include "exact/record.hpp"
#include "formulas/split.hpp"

namespace probdb {
namespace {

// Looking at both sides of a decision costs about this much per unit of a formula's size.
constexpr double kLookaheadTicks = 2000;
// A decision may add this much work, because smaller tables stay in the processor's cache.
constexpr double kToleratedGrowth = 1.1;
constexpr double kMostTableBytes = 2e9;

struct Frame {
  explicit Frame(Formula formula, Wide weight = 1) : formula(std::move(formula)), weight(weight) {}

  // The value wanted is `if_true` where the formula holds, and `if_false` elsewhere.
  Formula formula;
  Chance if_true = Chance::certain(true), if_false = Chance::certain(false);
  Wide weight;  // at most how much a change in that value changes the answer

  bool prepared = false;
  Vec<uint32_t> key;
  Interval known;
  Schedule schedule;

  enum class Kind { kAnd, kXor, kDecision } kind = Kind::kAnd;
  bool negated = false;
  Chance decided;
  Vec<Frame> callees;  // last first
  std::optional<Interval> gathered;

  // For a recording.
  Vec<Split> peeled;    // the units that have been taken off, as literals of ids
  Vec<uint32_t> nodes;  // of the callees so far
  uint32_t variable = 0, node = kNone;
  double share = 1;  // of the whole search, roughly

  double ticks() const { return known.exact ? 0 : schedule.ticks; }
};

// Prefers a variable in short terms, whose decision leads to units, and in the largest tables.
uint32_t widest_variable(const Schedule& schedule) {
  const Network& network = schedule.network;
  const Order& order = schedule.order;
  Vec<double> cells(network.nodes.size()), terms(network.nodes.size());
  for (size_t position = 0; position < order.vertices.size(); ++position) {
    const bool beyond = position >= order.bags.size();
    const double size = beyond ? 1e30 : std::ldexp(1, int(order.bags[position].size()));
    cells[order.vertices[position]] += size;
    if (!beyond)
      for (uint32_t vertex : order.bags[position]) cells[vertex] += size;
  }
  for (size_t i = 0; i < network.factors.size(); ++i) {
    const double share = std::pow(2, -double(network.factors[i].size()));
    for (Lit lit : network.factors[i]) terms[node_of(lit)] += share;
  }
  uint32_t best = 1;
  double best_score = 0;
  for (uint32_t vertex = 0; vertex < network.nodes.size(); ++vertex) {
    const double score = cells[vertex] * terms[vertex];
    if (network.nodes[vertex] != kNone && score > best_score) {
      best = network.nodes[vertex];
      best_score = score;
    }
  }
  return best;
}

// The variable whose repeated use accounts for the most probability.
uint32_t heaviest_variable(const Formula& formula, const Weights& weights) {
  Vec<Wide> masses(formula.first_gate());
  for (uint32_t gate = formula.first_gate(); gate < formula.nodes(); ++gate) {
    Wide mass = 1;
    for (Lit input : formula.inputs(gate))
      if (!formula.is_gate(node_of(input))) mass *= formula.chance(input, weights).yes;
    for (Lit input : formula.inputs(gate))
      if (!formula.is_gate(node_of(input))) masses[node_of(input)] += mass;
  }
  const Vec<uint32_t> uses = formula.uses();
  for (uint32_t node = 1; node < masses.size(); ++node) masses[node] *= 1.001 - 1.0 / uses[node];
  return uint32_t(std::max_element(masses.begin() + 1, masses.end()) - masses.begin());
}

}  // namespace

// One pass over a formula. With a tolerance it settles for bounds wherever they are close enough.
class Search::Descent {
 public:
  Descent(Search& search, const Budget& budget, std::optional<Wide> tolerance,
          DiagramBuilder* builder = nullptr)
      : search_(search),
        weights_(search.weights_),
        budget_(budget),
        tolerance_(tolerance),
        builder_(builder) {}

  uint32_t latest_node = kNone;  // of the frame that has just closed

  Interval run(const Formula& formula) {
    if (tolerance_ || builder_) return run(Frame(formula));
    // Most formulas are narrow, and then looking for anything cleverer would take longer.
    Frame root(formula);
    root.schedule = Schedule(formula, budget_);
    if (is_cheap(root))
      return Interval::point(eliminate(formula, weights_, root.schedule, search_.unlimited_range_));
    return run(std::move(root));
  }

 private:
  Interval run(Frame root) {
    return descend<Interval>(std::move(root), [&](Frame& frame, std::optional<Interval>& value) {
      return step(frame, value);
    });
  }

  std::optional<Frame> step(Frame& frame, std::optional<Interval>& value) {
    if (value && builder_) frame.nodes.push_back(latest_node);
    if (value)
      gather(frame, *value);
    else if (!gave_up_)
      open(frame);
    if (gave_up_) {
      value = Interval();
    } else if (frame.callees.empty()) {
      value = close(frame);
    } else {
      Frame callee = std::move(frame.callees.back());
      frame.callees.pop_back();
      return callee;
    }
    return std::nullopt;
  }

  void open(Frame& frame) {
    if (frame.prepared)
      look_up(frame);
    else
      prepare(frame);
    if (frame.known.exact) return;
    if (budget_.left() < 0) return void(gave_up_ = !tolerance_);
    if (tolerance_ && frame.weight * frame.known.gap() < *tolerance_) return;
    ++worker().counts.nodes;
    if (tolerance_ && frame.formula.size() < 1000)
      frame.schedule = Schedule(frame.formula, Budget(0));
    if (is_cheap(frame)) return solve(frame);
    if (!divide(frame)) {
      decide(frame, tolerance_ ? heaviest_variable(frame.formula, weights_)
                               : widest_variable(frame.schedule));
      if (!tolerance_ && !decision_pays(frame)) {
        frame.callees.clear();
        gave_up_ = frame.schedule.ticks > budget_.left();
        if (!gave_up_) solve(frame);
      }
    }
    frame.schedule = {};
    for (Frame& callee : frame.callees) callee.share = frame.share / double(frame.callees.size());
  }

  static bool is_cheap(const Frame& frame) {
    return frame.schedule.ticks > 0 &&
           frame.schedule.ticks < kLookaheadTicks * double(frame.formula.size());
  }

  void solve(Frame& frame) {
    if (builder_) {
      const auto report = [&](double share) { builder_->extrapolate(done_ + share * frame.share); };
      frame.node = record_elimination(frame.formula, frame.schedule, *builder_, report);
      return void(frame.known.exact = true);
    }
    frame.known = Interval::point(
        eliminate(frame.formula, weights_, frame.schedule, search_.unlimited_range_));
  }

  void prepare(Frame& frame) {
    frame.prepared = true;
    Formula& formula = frame.formula;
    while (formula.is_gate(node_of(formula.root)) && reduce(frame)) frame.schedule = {};
    if (!formula.is_gate(node_of(formula.root))) {
      frame.known = Interval::point(node_of(formula.root) ? formula.chance(formula.root, weights_)
                                                          : Chance::certain(formula.root == kTrue));
      if (builder_)
        frame.node = node_of(formula.root) ? builder_->literal(formula.id(node_of(formula.root)),
                                                               !is_negated(formula.root))
                                           : formula.root == kTrue;
      return;
    }
    frame.key = fingerprint(formula);
    if (look_up(frame)) return;
    if (tolerance_)
      frame.known = bounds(formula, weights_);
    else if (frame.schedule.ticks == 0)
      frame.schedule = Schedule(formula, budget_);
  }

  bool reduce(Frame& frame) const {
    Split split = split_units(frame.formula);
    if (!split) split = split_absorbed(frame.formula);
    if (!split) return false;
    Chance units = Chance::certain(true);
    for (Lit lit : split.units) units = units & frame.formula.chance(lit, weights_);
    if (split.negated)
      frame.if_false = units.choose(frame.if_false, frame.if_true);
    else
      frame.if_true = units.choose(frame.if_true, frame.if_false);
    frame.weight *= units.yes;
    for (Lit& lit : split.units) lit = lit_of(frame.formula.id(node_of(lit)), is_negated(lit));
    frame.formula = std::move(split.parts[0]);
    frame.formula.root ^= split.negated;
    if (builder_) frame.peeled.push_back(std::move(split));
    return true;
  }

  bool look_up(Frame& frame) {
    const uint32_t number = frame.known.exact ? kNone : search_.cached_.find(span_of(frame.key));
    if (number == kNone) return false;
    ++worker().counts.cache_hits;
    frame.known =
        Interval::point(search_.chances_[number].negated_if(is_negated(frame.formula.root)));
    if (builder_) frame.node = signed_node(search_.nodes_[number] ^ is_negated(frame.formula.root));
    return true;
  }

  static bool divide(Frame& frame) {
    Split split = split_components(frame.formula);
    if (!split) split = split_product(frame.formula);
    frame.kind = split.is_xor ? Frame::Kind::kXor : Frame::Kind::kAnd;
    frame.negated = split.negated;
    for (Formula& part : split.parts) frame.callees.emplace_back(std::move(part), frame.weight);
    return !frame.callees.empty();
  }

  void decide(Frame& frame, uint32_t variable) const {
    frame.kind = Frame::Kind::kDecision;
    frame.variable = frame.formula.id(variable);
    frame.decided = frame.formula.chance(lit_of(variable), weights_);
    frame.callees.emplace_back(assume(frame.formula, lit_of(variable, true)),
                               frame.weight * frame.decided.no);
    frame.callees.emplace_back(assume(frame.formula, lit_of(variable)),
                               frame.weight * frame.decided.yes);
  }

  bool decision_pays(Frame& frame) {
    const Monitor& monitor = worker().monitor;
    if (frame.schedule.bytes() > std::min(kMostTableBytes, monitor.memory / (8 * monitor.threads)))
      return true;
    double ticks = 0;
    for (Frame& callee : frame.callees) {
      prepare(callee);
      ticks += callee.ticks();
    }
    return ticks < kToleratedGrowth * frame.schedule.ticks;
  }

  static void gather(Frame& frame, const Interval& value) {
    if (!frame.gathered) return void(frame.gathered = value);
    Interval& so_far = *frame.gathered;
    if (frame.kind == Frame::Kind::kAnd)
      so_far = so_far & value;
    else if (frame.kind == Frame::Kind::kXor)
      so_far = so_far ^ value;
    else
      so_far = {frame.decided.choose(so_far.low, value.low),
                frame.decided.choose(so_far.high, value.high), so_far.exact && value.exact};
  }

  Interval close(Frame& frame) {
    if (frame.gathered) frame.known.narrow(frame.gathered->negated_if(frame.negated));
    if (builder_) record(frame);
    const auto& [low, high, exact] = frame.known;
    if (exact && !frame.key.empty() && search_.cached_.find(span_of(frame.key)) == kNone) {
      search_.chances_.push_back(low.negated_if(is_negated(frame.formula.root)));
      if (builder_) search_.nodes_.push_back(lit_of(frame.node, is_negated(frame.formula.root)));
      search_.cached_.intern(span_of(frame.key));
    }
    return {low.choose(frame.if_true, frame.if_false), high.choose(frame.if_true, frame.if_false),
            exact};
  }

  uint32_t signed_node(Lit lit) const {
    return is_negated(lit) ? builder_->negation(node_of(lit)) : node_of(lit);
  }

  void record(Frame& frame) {
    if (!frame.gathered)
      done_ += frame.share;
    else if (frame.kind == Frame::Kind::kDecision)
      frame.node = builder_->decision(frame.variable, frame.nodes[1], frame.nodes[0]);
    else
      frame.node = signed_node(lit_of(builder_->gate(Op::kAnd, frame.nodes), frame.negated));
    latest_node = frame.node;
    for (auto split = frame.peeled.rbegin(); split != frame.peeled.rend(); ++split) {
      Vec<uint32_t> nodes{latest_node};
      for (Lit unit : split->units)
        nodes.push_back(builder_->literal(node_of(unit), is_negated(unit) == split->negated));
      latest_node = builder_->gate(split->negated ? Op::kOr : Op::kAnd, nodes);
    }
  }

  Search& search_;
  const Weights& weights_;
  const Budget& budget_;
  const std::optional<Wide> tolerance_;
  DiagramBuilder* const builder_;
  double done_ = 0;  // the sum of the shares of the frames that have closed
  bool gave_up_ = false;
};

Interval Search::count(const Formula& formula, double ticks) {
  if (!formula.is_gate(node_of(formula.root))) return bounds(formula, weights_);
  return Descent(*this, Budget(ticks), std::nullopt).run(formula);
}

Interval Search::refine(const Formula& formula, double ticks) {
  const Budget budget(ticks);
  Interval known = bounds(formula, weights_, ticks / 4);
  while (!known.exact && budget.left() > 0) {
    if (!known.gap().zero()) tolerance_ = std::min(tolerance_, known.gap() * 0.25);
    known.narrow(Descent(*this, budget, tolerance_).run(formula));
    if (budget.left() > 0) tolerance_ *= 0.125;
  }
  return known;
}

uint32_t Search::record(const Formula& formula, DiagramBuilder& builder) {
  const Budget budget(INFINITY);
  Descent descent(*this, budget, std::nullopt, &builder);
  descent.run(formula);
  return descent.latest_node;
}

void Search::forget() {
  chances_ = Vec<Chance>();
  cached_ = Interner();
}

}  // namespace probdb
