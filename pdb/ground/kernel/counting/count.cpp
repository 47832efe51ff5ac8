#include "counting/count.hpp"

#include "counting/evidence.hpp"
#include "exact/enumerate.hpp"

namespace probdb {
namespace {

constexpr double kRounding = 1e-10;       // bounds are widened by this share
constexpr double kGraceSeconds = 0.4;     // past the deadline, to bound the answers not yet seen
constexpr double kSecondsPerEdge = 1e-5;  // at worst, for a first attempt to count
constexpr double kSecondsIfCheap = 2;

class Scheduler {
 public:
  Scheduler(const Lineage& lineage, const Request& request)
      : lineage_(lineage),
        request_(request),
        monitor_(worker().monitor),
        size_(lineage.roots.size()),
        selective_((request.top > 0 && request.top < size_) || request.threshold > 0),
        open_(size_),
        workspaces_(monitor_.threads, {Extractor(lineage), Enumerator()}),
        out_{Vec<double>(size_, 0.5), Vec<double>(size_, 0), Vec<double>(size_, 1),
             Vec<uint8_t>(size_, Estimates::kUnfinished)} {
    // Some value is within epsilon of everything between two bounds this close.
    const double epsilon = std::min(request.epsilon, 0.999);
    const double ratio = std::max(1.0, (1 + epsilon) / (1 - epsilon) * (1 - 4 * kRounding));
    goal_ = {ratio, request.delta, scramble(request.seed), request.sampling_only, false};
    if (lineage.evidence >= 0)
      goal_ = {std::sqrt(ratio), goal_.delta / 2, goal_.seed, goal_.sampling_only, true};
    goal_.settles = true;
  }

  Estimates run() {
    const char* limit = "memory";
    try {
      if (lineage_.evidence >= 0) evidence_.emplace(lineage_, goal_);
      start_all(!selective_);
      for (double effort = selective_ ? 1 : 4; advance_all(effort);) effort *= 4;
    } catch (const Stopped&) {
      limit = "time";
      bound_the_rest();
    } catch (const std::bad_alloc&) {
    }
    if (std::count(out_.states.begin(), out_.states.end(), Estimates::kUnfinished))
      out_.limit = limit;
    return std::move(out_);
  }

 private:
  struct Open {
    Open(Evidence::Fraction fraction, const Goal& goal)
        : job(std::move(fraction.numerator), goal), denominator(fraction.denominator) {}
    Job job;
    const Interval denominator;
  };
  struct alignas(64) Workspace {
    Extractor extractor;
    Enumerator enumerator;
  };

  // Whether bounds may be enough, or all that there is time for.
  bool is_in_haste() const {
    const double seconds = kSecondsPerEdge * double(lineage_.children.size());
    return seconds > monitor_.seconds() || (request_.epsilon > 0 && seconds > kSecondsIfCheap);
  }

  void start_all(bool count) {
    parallel_for(size_, monitor_.threads, [&](size_t i, unsigned thread) {
      if (open_[i] || out_.states[i] != Estimates::kUnfinished) return;
      try {
        start(i, count, workspaces_[thread]);
      } catch (const std::bad_alloc&) {
        // This answer keeps the bounds 0 and 1.
      }
    });
  }

  void start(size_t i, bool count, Workspace& workspace) {
    const Formula& formula = workspace.extractor.extract(lineage_.roots[i]);
    if (!evidence_ && !request_.sampling_only)
      if (const std::optional<double> p = workspace.enumerator.probability(formula, lineage_))
        return settle(i, *p);
    Goal goal = goal_;
    goal.seed += i;
    auto open = std::make_unique<Open>(
        evidence_
            ? evidence_->condition(formula)
            : Evidence::Fraction{weigh(formula, lineage_), Interval::point(Chance::certain(true))},
        goal);
    open->job.start(count, is_in_haste());
    open_[i] = std::move(open);
    record(i);
  }

  void bound_the_rest() {
    if (lineage_.evidence >= 0 && !evidence_) return;
    monitor_.allow(kGraceSeconds);
    try {
      start_all(false);
    } catch (const Stopped&) {
    }
    if (selective_) discard_losers();
  }

  // One round; false if nothing was left to do. The likeliest answers go first, in waves, because
  // their values rule out the others.
  bool advance_all(double effort) {
    Vec<uint32_t> queue;
    for (uint32_t i = 0; i < size_; ++i)
      if (open_[i]) queue.push_back(i);
    monitor_.progress = 1 - double(queue.size()) / double(std::max<size_t>(size_, 1));
    std::stable_sort(queue.begin(), queue.end(),
                     [&](uint32_t a, uint32_t b) { return out_.highs[a] > out_.highs[b]; });
    size_t wave = request_.top ? std::max<size_t>(request_.top, 2) : queue.size();
    for (size_t first = 0; first < queue.size(); first += wave, wave *= 2) {
      const double needed = selective_ ? discard_losers() : 0;
      wave = std::min(wave, queue.size() - first);
      const unsigned threads_each = unsigned(std::max<size_t>(1, monitor_.threads / wave));
      parallel_for(wave, monitor_.threads, [&](size_t at, unsigned) {
        const uint32_t i = queue[first + at];
        if (open_[i]) advance(i, effort, out_.lows[i] < needed, threads_each);
      });
    }
    if (selective_) discard_losers();
    return !queue.empty();
  }

  void advance(size_t i, double effort, bool may_lose, unsigned threads) {
    try {
      open_[i]->job.advance(effort, may_lose, threads);
    } catch (const Stopped&) {
      record(i);
      throw;
    } catch (const std::bad_alloc&) {
      return open_[i].reset();
    }
    record(i);
  }

  // Returns the probability that an answer needs to be wanted.
  double discard_losers() {
    double needed = request_.threshold;
    if (request_.top) {
      Vec<double> lows = out_.lows;
      std::nth_element(lows.begin(), lows.begin() + (request_.top - 1), lows.end(),
                       std::greater<>());
      needed = std::max(needed, lows[request_.top - 1]);
    }
    for (size_t i = 0; i < size_; ++i) {
      if (out_.states[i] != Estimates::kUnfinished || out_.highs[i] >= needed * (1 - 1e-9))
        continue;
      out_.states[i] = Estimates::kDiscarded;
      open_[i].reset();
    }
    return needed;
  }

  void record(size_t i) {
    const Job& job = open_[i]->job;
    const Interval known = job.interval(), &given = open_[i]->denominator;
    const auto quotient = [](Chance a, Chance b) {
      return std::min(1.0, double(a.probability() / b.probability()));
    };
    if (known.exact && (given.exact || known.high.yes.zero())) {
      settle(i, quotient(known.low, given.high));
    } else {
      const double low = out_.lows[i] = quotient(known.low, given.high) * (1 - kRounding);
      const double high = out_.highs[i] =
          std::min(1.0, quotient(known.high, given.low) * (1 + kRounding));
      double guess = quotient(job.estimate(), Chance{0.5, 0.5}.choose(given.low, given.high));
      if (job.done()) {
        guess =
            std::max(high * (1 - request_.epsilon), std::min(guess, low * (1 + request_.epsilon)));
        out_.states[i] = Estimates::kApproximate;
      }
      out_.probabilities[i] = std::clamp(guess, low, high);
    }
    if (job.done() || job.out_of_memory()) open_[i].reset();
  }

  void settle(size_t i, double probability) {
    out_.probabilities[i] = out_.lows[i] = out_.highs[i] = probability;
    out_.states[i] = Estimates::kExact;
  }

  const Lineage& lineage_;
  const Request& request_;
  Monitor& monitor_;
  const size_t size_;
  const bool selective_;
  Goal goal_;
  std::optional<Evidence> evidence_;
  std::vector<std::unique_ptr<Open>> open_;
  std::vector<Workspace> workspaces_;
  Estimates out_;
};

}  // namespace

Estimates count(const Lineage& lineage, const Request& request) {
  return Scheduler(lineage, request).run();
}

}  // namespace probdb
