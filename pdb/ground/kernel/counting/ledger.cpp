#include "counting/ledger.hpp"

namespace probdb {
namespace {

constexpr double kRounding = 1e-10;  // bounds are widened by this share

double quotient(Chance a, Chance b) {
  return std::min(1.0, double(a.probability() / b.probability()));
}

}  // namespace

double ratio_for(double epsilon) {
  epsilon = std::min(epsilon, 0.999);
  return std::max(1.0, (1 + epsilon) / (1 - epsilon) * (1 - 4 * kRounding));
}

Ledger::Ledger(const Lineage& lineage, const Request& request, const StoppingRule& rule)
    : estimates(Estimates::unknown(lineage.roots.size())),
      roots_(lineage.roots),
      request_(request),
      rule_(rule),
      is_selective_((request.top > 0 && request.top < roots_.size()) || request.threshold > 0) {}

void Ledger::list_open() {
  if (std::exchange(is_listed_, true)) return;
  open.reserve(estimates.unfinished());
  for (uint32_t i = 0; i < roots_.size(); ++i) {
    if (estimates.states[i] != Estimates::kUnfinished) continue;
    Open& answer = open.emplace_back();
    answer.root = roots_[answer.index = i];
  }
  listed_ = open.size();
}

bool Ledger::drop_finished() {
  const auto is_finished = [&](const Open& answer) { return !is_open(answer); };
  open.erase(std::remove_if(open.begin(), open.end(), is_finished), open.end());
  if (!request_.tolerance && listed_)
    worker().monitor.progress = 1 - double(open.size()) / double(listed_);
  return !open.empty();
}

double Ledger::discard_losers() {
  if (!is_selective_) return 0;
  double needed = request_.threshold;
  if (request_.top) {
    Vec<double> lows = estimates.lows;
    std::nth_element(lows.begin(), lows.begin() + (request_.top - 1), lows.end(), std::greater<>());
    needed = std::max(needed, lows[request_.top - 1]);
  }
  for (Open& answer : open) {
    if (!is_open(answer) || estimates.highs[answer.index] >= needed * (1 - 1e-9)) continue;
    estimates.states[answer.index] = Estimates::kDiscarded;
    answer.job.reset();
  }
  return needed;
}

void Ledger::record_tally(Open& answer) {
  const bool is_met = rule_.is_met(answer.tally);
  if (is_met || (answer.tally.hits && !answer.rare))
    estimates.probabilities[answer.index] = answer.tally.rate();
  narrow(answer, rule_.bounds(answer.tally), is_met, is_met);
}

void Ledger::record_job(Open& answer) {
  const Interval known = answer.job->interval(), &given = answer.denominator;
  if (known.exact && (given.exact || known.high.yes.zero())) {
    answer.job.reset();
    return estimates.settle(answer.index, quotient(known.low, given.high));
  }
  estimates.probabilities[answer.index] =
      quotient(answer.job->estimate(), Chance{0.5, 0.5}.choose(given.low, given.high));
  const Range found{quotient(known.low, given.high) * (1 - kRounding),
                    quotient(known.high, given.low) * (1 + kRounding)};
  narrow(answer, found, answer.job->done(), false);
}

// Unless the guess is trusted, it is moved to where it is close to all values within the bounds.
void Ledger::narrow(Open& answer, Range found, bool is_met, bool trusts_guess) {
  const Tolerance tolerance = request_.tolerance;
  const size_t i = answer.index;
  double &low = estimates.lows[i], &high = estimates.highs[i], &guess = estimates.probabilities[i];
  low = std::clamp(found.low, low, high);
  high = std::clamp(found.high, low, high);
  // Without a hit or a lower bound, the answer may be impossible: then only 0 may be reported.
  const double least = high - tolerance.at(high);
  const double most = low > 0 || answer.tally.hits ? low + tolerance.at(low) : 0;
  if (tolerance && (is_met || least <= most)) {
    if (!trusts_guess) guess = std::max(least, std::min(guess, most));
    estimates.states[i] = Estimates::kApproximate;
    answer.job.reset();
  }
  guess = std::clamp(guess, low, high);
}

Estimates Ledger::close(const char* limit) {
  for (Open& answer : open)
    if (is_open(answer) && answer.rounds) record_tally(answer);
  if (estimates.unfinished()) estimates.limit = limit;
  return std::move(estimates);
}

}  // namespace probdb
