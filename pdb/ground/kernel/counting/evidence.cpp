#include "counting/evidence.hpp"

#include "formulas/split.hpp"

namespace probdb {

Evidence::Evidence(const Lineage& lineage, const Goal& goal)
    : lineage_(lineage), part_of_(lineage.variables(), kNone) {
  divide();
  start_parts(goal);
}

void Evidence::prepare_products() {
  if (!negated_ || !products_.empty()) return;
  const size_t n = parts_.size();
  products_.resize(2 * n);
  for (uint32_t i = 0; i < n; ++i) {
    products_[n + i] = known_[i].low;
    if (!known_[i].exact) inexact_.push_back(i);
  }
  for (size_t i = n - 1; i > 0; --i) products_[i] = products_[2 * i] & products_[2 * i + 1];
}

void Evidence::divide() {
  Formula formula = simplify(Extractor(lineage_).extract(lineage_.evidence));
  Split split = formula.is_and(node_of(formula.root)) ? split_components(formula) : Split();
  if (!split) split.parts.push_back(std::move(formula));
  negated_ = split.negated;
  parts_ = std::move(split.parts);
  known_.resize(parts_.size());
  for (uint32_t i = 0; i < parts_.size(); ++i)
    for (uint32_t id : parts_[i].variables) part_of_[id] = i;
}

Vec<uint32_t> Evidence::touched_parts(const Formula& answer) const {
  Vec<uint32_t> parts = inexact_;
  for (uint32_t id : answer.variables)
    if (part_of_[id] != kNone) parts.push_back(part_of_[id]);
  sort_distinct(parts);
  return parts;
}

void Evidence::start_parts(const Goal& goal) {
  touched_.resize(parts_.size());
  Extractor extractor(lineage_);
  for (int32_t root : lineage_.roots)
    for (uint32_t part : touched_parts(extractor.extract(root))) touched_[part] = true;
  // A disjunction needs all its parts, unless no answer depends on it.
  if (negated_ && std::count(touched_.begin(), touched_.end(), true))
    touched_.assign(parts_.size(), true);

  jobs_.resize(parts_.size());
  parallel_for(jobs_.size(), worker().monitor.threads, [&](size_t i, unsigned) {
    Weighted weighted = weigh(parts_[i], lineage_);
    weighted.formula.root ^= negated_;
    jobs_[i] = std::make_unique<Job>(std::move(weighted), Goal{1, 0, 0, false, true});
    jobs_[i]->start(true);
    record(i);
  });
  // Only the parts that turned out hard share the allowance for error.
  const double hard =
      double(jobs_.size()) - double(std::count(jobs_.begin(), jobs_.end(), nullptr));
  for (size_t i = 0; i < jobs_.size(); ++i)
    if (jobs_[i])
      jobs_[i]->goal = {std::pow(goal.ratio, 1 / hard), goal.delta / hard, ~goal.seed - i, false,
                        true};
  check_possible();
}

bool Evidence::advance() {
  const unsigned threads = worker().monitor.threads;
  Vec<uint32_t> open;
  for (uint32_t i = 0; i < jobs_.size(); ++i)
    if (jobs_[i]) open.push_back(i);
  effort_ *= 4;
  parallel_for(open.size(), threads, [&](size_t at, unsigned) {
    const uint32_t i = open[at];
    jobs_[i]->advance(effort_, !touched_[i], open.size() == 1 ? threads : 1);
    if (jobs_[i]->out_of_memory()) throw std::bad_alloc();
    record(i);
  });
  check_possible();
  if (std::any_of(open.begin(), open.end(), [&](uint32_t i) { return bool(jobs_[i]); }))
    return false;
  prepare_products();
  return true;
}

void Evidence::record(size_t part) {
  const Interval known = jobs_[part]->interval();
  known_[part] = known.negated_if(negated_);
  if (jobs_[part]->done() || (!touched_[part] && !known.low.yes.zero())) jobs_[part].reset();
}

void Evidence::check_possible() const {
  Interval all = Interval::point(Chance::certain(true));
  for (const Interval& part : known_) all = all & part;
  if (all.negated_if(negated_).high.yes.zero()) throw ImpossibleEvidence();
}

Evidence::Fraction Evidence::condition(const Formula& answer) const {
  const auto free = [&](uint32_t id) { return part_of_[id] == kNone; };
  Interval denominator = Interval::point(Chance::certain(true));
  if (std::all_of(answer.variables.begin(), answer.variables.end(), free))
    return {weigh(answer, lineage_), denominator};
  const Vec<uint32_t> touched = touched_parts(answer);
  Vec<const Formula*> formulas;
  for (uint32_t part : touched) {
    formulas.push_back(&parts_[part]);
    denominator = denominator & known_[part];
  }
  const Formula stand_in{{lineage_.variables()}, {}, {}, lit_of(1)};
  const Chance others = negated_ ? product_except(touched) : Chance::certain(true);
  formulas.push_back(&stand_in);
  Formula related = conjoin(formulas);
  related.root ^= negated_;
  return {weigh(conjoin({&answer, &related}), lineage_, {&others, &others + 1}),
          (denominator & Interval::point(others)).negated_if(negated_)};
}

Chance Evidence::product_except(const Vec<uint32_t>& parts) const {
  Chance product = Chance::certain(true);
  const size_t n = parts_.size();
  for (size_t gap = 0; gap <= parts.size(); ++gap) {
    size_t first = n + (gap ? parts[gap - 1] + 1 : 0),
           last = n + (gap < parts.size() ? parts[gap] : n);
    for (; first < last; first /= 2, last /= 2) {
      if (first % 2) product = product & products_[first++];
      if (last % 2) product = product & products_[--last];
    }
  }
  return product;
}

}  // namespace probdb
