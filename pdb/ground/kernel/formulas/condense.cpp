#include "formulas/condense.hpp"

#include "core/bits.hpp"

namespace probdb {
namespace {

constexpr size_t kLongDisjunction = 512;
constexpr size_t kTermsAhead = 16;  // an answer's rows lie far apart, so they are asked for early

}  // namespace

bool Condenser::is_worth_it(int32_t root) const {
  return lineage_.is(root, Lineage::kOr) && lineage_.children_of(root).size() > kLongDisjunction;
}

Weighted Condenser::condense(int32_t root, Extractor& extractor) {
  const Span<int32_t> terms = lineage_.children_of(root);
  count_uses(terms);
  Interner merged;
  Vec<Bernoulli<double>> chances;
  Vec<uint32_t> shared;
  for (size_t i = 0; i < terms.size(); ++i) {
    for (int32_t node : lineage_.conjuncts(terms[std::min(i + kTermsAhead, terms.size() - 1)]))
      if (uint32_t(node) < lineage_.variables()) {
        prefetch(&lineage_.probabilities[node]);
        prefetch(&lineage_.complements[node]);
      }
    Bernoulli<double> own = Bernoulli<double>::certain(true);
    shared.clear();
    for (int32_t node : lineage_.conjuncts(terms[i])) {
      if (uses_[node] == kPrivate)
        own = own & lineage_.chance(node);
      else
        shared.push_back(node);
    }
    const auto [number, is_new] = merged.intern(span_of(shared));
    if (is_new) chances.push_back(Bernoulli<double>::certain(false));
    chances[number] = chances[number] | own;
    spend(30);
  }
  Weights weights;
  for (const auto [yes, no] : chances) weights.push_back({yes, no});
  return weigh(extractor.extract_any(merged.lists), lineage_, span_of(weights));
}

void Condenser::count_uses(Span<int32_t> terms) {
  uses_.resize(lineage_.nodes());
  for (int32_t node : used_) uses_[node] = kUnused;
  used_.clear();
  for (const int32_t& term : terms) {
    const Span<int32_t> conjuncts = lineage_.conjuncts(term);
    used_.insert(used_.end(), conjuncts.begin(), conjuncts.end());
  }
  const size_t direct = used_.size();
  for (size_t i = 0; i < direct; ++i) {
    const int32_t node = used_[i];
    if (uint32_t(node) < lineage_.variables())
      uses_[node] = Use(kPrivate + (uses_[node] != kUnused));
    else
      share_all_below(node);
  }
  spend(5 * used_.size());
}

void Condenser::share_all_below(int32_t gate) {
  for (pending_.assign(1, gate); !pending_.empty();) {
    const int32_t node = pending_.back();
    pending_.pop_back();
    if (uses_[node] == kShared) continue;
    used_.push_back(node);
    uses_[node] = kShared;
    if (uint32_t(node) < lineage_.variables()) continue;
    const Span<int32_t> children = lineage_.children_of(node);
    pending_.insert(pending_.end(), children.begin(), children.end());
    spend(10 * children.size());
  }
}

}  // namespace probdb
