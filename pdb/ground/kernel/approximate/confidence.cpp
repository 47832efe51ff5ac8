#include "approximate/confidence.hpp"

#include <cassert>
#include <cmath>

namespace probdb {
namespace {

// The part of delta that goes to the bounds before the rule is met.
constexpr double kEarlyShare = 1.0 / 16;

// Kullback and Leibler's, from a coin with the rate `seen` to one with 0 < rate < 1.
double divergence(double seen, double rate) {
  const auto part = [](double a, double b, double gap) {
    return a == 0 ? 0 : a * (std::abs(gap) < b / 2 ? std::log1p(gap / b) : std::log(a / b));
  };
  return part(seen, rate, seen - rate) + part(1 - seen, 1 - rate, rate - seen);
}

// The far end, towards `limit`, of the rates whose divergence from `seen` is at most `allowed`.
double furthest_rate(double seen, double limit, double allowed) {
  for (double near = seen; std::abs(limit - near) > 1e-3 * std::abs(limit - seen);) {
    const double rate = (near + limit) / 2;
    if (rate == near || rate == limit) break;
    (divergence(seen, rate) <= allowed ? near : limit) = rate;
  }
  return limit;
}

}  // namespace

// A rate is ruled out once the uniform mixture of all rates is 1 / delta times as likely. The peak
// is Stirling's bound on the binomial probability of the hits at their own rate.
Range confidence_sequence(Tally tally, double delta) {
  assert(tally.hits <= tally.worlds);
  if (!tally.worlds) return {0, 1};
  const double n = double(tally.worlds), seen = tally.rate();
  const double peak = 1 / std::sqrt(std::max(1.0, 6.28 * n * seen * (1 - seen)));
  const double allowed = (std::log((n + 1) * peak) - std::log(delta)) / n;
  return {furthest_rate(seen, 0, allowed), furthest_rate(seen, 1, allowed)};
}

StoppingRule::StoppingRule(Tolerance tolerance, double delta)
    : tolerance_(tolerance),
      delta_(delta),
      threshold_(std::log(2 / (1 - kEarlyShare)) - std::log(delta)) {}

double StoppingRule::worlds_needed(double rate) const {
  const auto [low, high] = tolerance_.around(rate);
  if (high <= rate) return INFINITY;
  const double least = std::min(low > 0 ? divergence(rate, low) : INFINITY,
                                high < 1 ? divergence(rate, high) : INFINITY);
  return least > 0 ? std::max(1.0, threshold_ / least) : INFINITY;
}

Range StoppingRule::bounds(Tally tally) const {
  if (!is_met(tally)) return confidence_sequence(tally, kEarlyShare * delta_);
  const auto [low, high] = tolerance_.around(tally.rate());
  return {std::max(low, 0.0), std::min(high, 1.0)};
}

}  // namespace probdb
