#include "exact/enumerate.hpp"

namespace probdb {
namespace {

constexpr size_t kMostShared = 8;
constexpr size_t kMostCells = 1 << 16;

template <class Operation>
void combine(double* __restrict yes, double* __restrict no, const double* other_yes,
             const double* other_no, size_t lanes, Operation operation) {
  for (size_t i = 0; i < lanes; ++i) {
    const Bernoulli<double> both =
        operation(Bernoulli<double>{yes[i], no[i]}, {other_yes[i], other_no[i]});
    yes[i] = both.yes;
    no[i] = both.no;
  }
}

}  // namespace

std::optional<double> Enumerator::probability(const Formula& formula, const Lineage& lineage) {
  const uint32_t root = node_of(formula.root);
  if (!formula.is_gate(root)) {
    const Bernoulli<double> chance =
        root ? lineage.chance(formula.id(root)) : Bernoulli<double>::certain(true);
    return chance.negated_if(is_negated(formula.root)).yes;
  }
  if (!find_shared(formula)) return std::nullopt;
  spend(formula.size() * (8 + lanes_ / 4));
  rows_.resize((2 * (shared_.size() + formula.gates.size()) + 1) * lanes_);
  double* weights = &rows_[rows_.size() - lanes_];
  weights[0] = 1;
  for (size_t bit = 0; bit < shared_.size(); ++bit) {
    double *yes = row(lit_of(shared_[bit])), *no = yes + lanes_;
    for (size_t i = 0; i < lanes_; ++i) no[i] = 1 - (yes[i] = int(i >> bit & 1));
    const Bernoulli<double> chance = lineage.chance(formula.id(shared_[bit]));
    for (size_t i = 0, half = size_t(1) << bit; i < half; ++i) {
      weights[half + i] = weights[i] * chance.yes;
      weights[i] *= chance.no;
    }
  }
  for (uint32_t gate = formula.first_gate(); gate < formula.nodes(); ++gate)
    evaluate_gate(formula, gate, lineage);
  const auto total = [&](Lit lit) {
    return std::inner_product(weights, weights + lanes_, row(lit), 0.0);
  };
  return Bernoulli<double>{total(formula.root), total(formula.root ^ 1)}.probability();
}

bool Enumerator::find_shared(const Formula& formula) {
  Vec<uint32_t>& uses = row_of_;
  uses.assign(formula.nodes(), 0);
  shared_.clear();
  for (Lit input : formula.gates.items) {
    const uint32_t node = node_of(input);
    if (++uses[node] != 2 && node) continue;
    if (!node || formula.is_gate(node) || shared_.size() == kMostShared) return false;
    shared_.push_back(node);
  }
  lanes_ = size_t(1) << shared_.size();
  std::fill_n(row_of_.begin(), formula.first_gate(), kNone);
  uint32_t rows = 0;
  for (uint32_t node : shared_) row_of_[node] = rows++;
  std::iota(row_of_.begin() + formula.first_gate(), row_of_.end(), rows);
  return lanes_ <= 2 || formula.gates.size() * lanes_ <= kMostCells;
}

void Enumerator::evaluate_gate(const Formula& formula, uint32_t gate, const Lineage& lineage) {
  const bool is_xor = formula.is_xor(gate);
  Bernoulli<double> fixed = Bernoulli<double>::certain(!is_xor);
  for (Lit input : formula.inputs(gate)) {
    if (row_of_[node_of(input)] != kNone) continue;
    const auto chance = lineage.chance(formula.id(node_of(input))).negated_if(is_negated(input));
    fixed = is_xor ? fixed ^ chance : fixed & chance;
  }
  double *yes = row(lit_of(gate)), *no = yes + lanes_;
  std::fill_n(yes, lanes_, fixed.yes);
  std::fill_n(no, lanes_, fixed.no);
  for (Lit input : formula.inputs(gate)) {
    if (row_of_[node_of(input)] == kNone) continue;
    if (is_xor)
      combine(yes, no, row(input), row(input ^ 1), lanes_, std::bit_xor<Bernoulli<double>>());
    else
      combine(yes, no, row(input), row(input ^ 1), lanes_, std::bit_and<Bernoulli<double>>());
  }
}

}  // namespace probdb
