#include "counting/job.hpp"

#include "approximate/bounds.hpp"
#include "exact/eliminate.hpp"
#include "formulas/split.hpp"

namespace probdb {
namespace {

// Before these efforts the work is too slight to be worth dividing up.
constexpr double kEffortForIdleBounds = 200, kEffortForBoundsAlone = 10;
// Past this size, even a first attempt to count may take far longer than bounds do.
constexpr size_t kLargeSize = 20'000;
// Bounds this close leave the value a tenth of the error that an exact one may have.
constexpr double kTight = 1 + 1e-10;

double ticks_for(const Formula& formula, double effort) {
  return probdb::ticks_for(double(formula.size()), effort);
}

// Whether it would be all but certain if the inputs of each gate were independent.
bool looks_certain(const Formula& formula, const Weights& weights) {
  Weights chances{Chance::certain(true)};
  chances.reserve(formula.nodes());
  for (uint32_t id : formula.variables) chances.push_back(weights[id]);
  const auto of = [&](Lit lit) { return chances[node_of(lit)].negated_if(is_negated(lit)); };
  for (uint32_t gate = formula.first_gate(); gate < formula.nodes(); ++gate) {
    const bool is_xor = formula.is_xor(gate);
    Chance value = Chance::certain(!is_xor);
    for (Lit input : formula.inputs(gate)) value = is_xor ? value ^ of(input) : value & of(input);
    chances.push_back(value);
  }
  spend(5 * formula.size());
  return of(formula.root).no < kTight - 1;
}

}  // namespace

Job::Job(Weighted weighted, const Goal& goal)
    : goal(goal), weights_(std::move(weighted.weights)), formula_(std::move(weighted.formula)) {}

void Job::start(bool count, bool haste) {
  const bool large = formula_.size() > kLargeSize;
  hasty_ = haste && large;
  count &= !goal.sampling_only;
  count &= !large || !(haste || (goal.settles && looks_certain(formula_, weights_)));
  if (count) {
    choose_form();
    known_ = Search(weights_, goal.unlimited_range).count(formula_, ticks_for(formula_, 1));
    if (known_.exact) return;
  }
  const std::optional<Formula> flat = flatten(formula_);
  known_ = bounds(flat ? *flat : formula_, weights_);
  if (count || large) settle_if_tight();
}

void Job::settle_if_tight() {
  if (goal.settles && known_.high.yes < known_.low.yes * kTight)
    known_ = Interval::point(Chance{0.5, 0.5}.choose(known_.low, known_.high));
}

// Keeps the nested form only if it is narrow, and narrower than its terms.
void Job::choose_form() {
  if (std::exchange(has_form_, true)) return;
  std::optional<Formula> flat = flatten(formula_);
  if (!flat) return;
  if (flat->is_gate(node_of(flat->root))) {
    const Schedule nested(formula_, Budget(0));
    if (nested.order.width < 24 && 2 * nested.ticks < Schedule(*flat, Budget(0)).ticks) return;
  }
  formula_ = std::move(*flat);
}

void Job::advance(double effort, bool bounds_help, unsigned threads) {
  if (parts_.empty()) divide();
  const bool approximate = goal.ratio > 1;
  if (approximate && std::exchange(hasty_, false)) return sample(effort, threads);
  if (!goal.sampling_only)
    work_on_parts(threads, [&](Part& part) {
      return part.search.count(part.formula,
                               ticks_for(part.formula, approximate ? effort / 4 : effort));
    });
  if (approximate && !done()) sample(effort, threads);
  const double least_effort = bounds_help   ? 0
                              : approximate ? kEffortForBoundsAlone
                                            : kEffortForIdleBounds;
  if (effort >= least_effort && !done()) tighten(effort / (bounds_help ? 2 : 6), threads);
}

void Job::tighten(double effort, unsigned threads) {
  if (parts_.empty()) divide();
  work_on_parts(threads, [&](Part& part) {
    return part.search.refine(part.formula, ticks_for(part.formula, effort));
  });
}

void Job::divide() {
  choose_form();
  Split split = split_components(formula_);
  if (!split || split.is_xor) split = {false, false, {}, {std::move(formula_)}};
  formula_ = {};
  negated_ = split.negated;
  for (Formula& formula : split.parts) {
    const Interval known = split.parts.size() == 1 ? known_ : bounds(formula, weights_);
    parts_.emplace_back(new Part{std::move(formula), {weights_, goal.unlimited_range}, known});
  }
}

void Job::work_on_parts(unsigned threads, const std::function<Interval(Part&)>& work) {
  parallel_for(parts_.size(), threads, [&](size_t i, unsigned) {
    Part& part = *parts_[i];
    try {
      if (!part.known.exact && !part.out_of_memory) part.known.narrow(work(part));
    } catch (const std::bad_alloc&) {
      part.out_of_memory = true;
      part.search.forget();
    }
  });
  Interval all = Interval::point(settled_);
  for (std::unique_ptr<Part>& part : parts_) {
    all = all & part->known;
    if (!part->known.exact) continue;
    settled_ = settled_ & part->known.low;
    part.reset();
  }
  parts_.erase(std::remove(parts_.begin(), parts_.end(), nullptr), parts_.end());
  known_.narrow(all.negated_if(negated_));
  settle_if_tight();
}

// A disjunction is sampled whole, since the errors of its parts average out. A conjunction of rare
// parts would hardly ever be hit, so it is sampled part by part.
void Job::start_sampling() {
  unsampled_ = settled_;
  if (negated_) {
    Vec<const Formula*> formulas;
    for (const auto& part : parts_) formulas.push_back(&part->formula);
    Formula whole = conjoin(formulas);
    whole.root ^= 1;
    samplers_.emplace_back(simplify(whole), weights_, goal.delta, goal.seed);
  } else {
    std::vector<KarpLuby> samplers;
    for (const auto& part : parts_)
      samplers.emplace_back(part->formula, weights_, goal.delta / double(parts_.size()),
                            scramble(goal.seed) + samplers.size());
    samplers_.swap(samplers);
  }
}

void Job::sample(double effort, unsigned threads) {
  if (sampling_out_of_memory_) return;
  try {
    if (samplers_.empty()) start_sampling();
    double ticks = 0;
    for (const auto& part : parts_) ticks += ticks_for(part->formula, effort);
    const double share = 1 / double(samplers_.size());
    for (KarpLuby& sampler : samplers_)
      sampler.run(std::pow(goal.ratio, share), ticks * share, threads);
  } catch (const std::bad_alloc&) {
    sampling_out_of_memory_ = true;
  }
}

Interval Job::interval() const {
  if (samplers_.empty()) return known_;
  Interval sampled = Interval::point(unsampled_), result = known_;
  for (const KarpLuby& sampler : samplers_)
    sampled = sampled & sampler.interval().negated_if(negated_);
  result.narrow(sampled.negated_if(negated_));
  return result;
}

Chance Job::estimate() const {
  if (samplers_.empty()) return Chance{0.5, 0.5}.choose(known_.low, known_.high);
  Chance sampled = unsampled_;
  for (const KarpLuby& sampler : samplers_)
    sampled = sampled & sampler.estimate().negated_if(negated_);
  return sampled.negated_if(negated_);
}

bool Job::done() const {
  const Interval known = interval();
  return known.exact || (goal.ratio > 1 && known.high.yes < known.low.yes * goal.ratio);
}

bool Job::out_of_memory() const {
  const bool samples = goal.ratio > 1 && !sampling_out_of_memory_;
  return !samples && !parts_.empty() &&
         std::all_of(parts_.begin(), parts_.end(),
                     [](const auto& part) { return part->out_of_memory; });
}

}  // namespace probdb
