#include "counting/count.hpp"

#include "counting/evidence.hpp"
#include "counting/forecast.hpp"
#include "exact/enumerate.hpp"
#include "exact/small_dnf.hpp"
#include "formulas/condense.hpp"

namespace probdb {
namespace {

constexpr double kGraceSeconds = 0.3;     // past the time limit, to bound the answers not yet seen
constexpr double kTrialSeconds = 0.1;     // and then to see how fast sampling would be
constexpr double kShareForBounds = 0.2;   // of the time limit, if exact counting has failed so far
constexpr double kSecondsPerEdge = 1e-5;  // at worst, for a first attempt to count
constexpr double kSecondsIfCheap = 2;
constexpr double kDeltaForSharedWorlds = 0.75;  // the rest of it is for the jobs
constexpr double kRoundsPerEffort = 64;
// A lineage with this few edges is first tried exactly, even if sampling would be quicker.
constexpr size_t kSmallLineage = 20'000;
constexpr size_t kFewTerms = 24, kManyTerms = 512;

class Scheduler {
 public:
  Scheduler(const Lineage& lineage, const Request& request)
      : lineage_(lineage),
        request_(request),
        tolerance_(request.tolerance),
        rule_(tolerance_, request.delta * kDeltaForSharedWorlds),
        monitor_(worker().monitor),
        size_(lineage.roots.size()),
        counts_first_(!tolerance_ ||
                      (!request.sampling_only && lineage.children.size() <= kSmallLineage)),
        worlds_(lineage, scramble(~request.seed)),
        workspaces_(monitor_.threads,
                    {SmallDnf(lineage), Extractor(lineage), Condenser(lineage), Enumerator()}),
        ledger_(lineage, request, rule_) {}

  Estimates run() {
    const char* limit = "memory";
    try {
      lineage_.is_recursive ? only_sample() : tolerance_ ? estimate() : count_exactly();
    } catch (const Stopped&) {
      limit = "time";
      wind_up();
    } catch (const std::bad_alloc&) {
    }
    return ledger_.close(limit);
  }

 private:
  struct alignas(64) Workspace {
    SmallDnf dnf;
    Extractor extractor;
    Condenser condenser;
    Enumerator enumerator;
  };

  void count_exactly() {
    while (!know_evidence()) continue;
    first_pass();
    start_all(!ledger_.is_selective());
    const double seconds = monitor_.seconds();
    try {
      monitor_.move_limit((1 - kShareForBounds) * seconds);
      for (double effort = ledger_.is_selective() ? 1 : 4; ledger_.drop_finished(); effort *= 4)
        advance_all(effort);
    } catch (const Stopped&) {
      monitor_.move_limit(seconds);
      for (double effort = 0.25; ledger_.drop_finished(); effort *= 2)
        for_each_open([&](Open& open, unsigned threads) {
          work_on(open, [&] { open.job->tighten(effort, threads); });
        });
    }
  }

  void estimate() {
    const bool has_evidence = (counts_first_ || !size_) && know_evidence();
    while (!size_ && !know_evidence()) continue;
    first_pass();
    if (counts_first_ && has_evidence) start_all(!ledger_.is_selective());
    for (double effort = 1 / kRoundsPerEffort; ledger_.drop_finished(); effort *= 4) {
      sample_all(effort * kRoundsPerEffort);
      ledger_.discard_losers();
      if (!request_.sampling_only && lineage_.evidence < 0) count_where_cheaper();
      ledger_.drop_finished();
      const auto wants_job = [&](const Open& open) { return effort_for(open, effort) > 0; };
      if (std::any_of(ledger_.open.begin(), ledger_.open.end(), wants_job) && know_evidence())
        advance_all(effort);
    }
  }

  void only_sample() {
    ledger_.list_open();
    for (double rounds = 1; ledger_.drop_finished(); rounds *= 4) {
      sample_all(rounds);
      ledger_.discard_losers();
    }
  }

  // Works on the evidence for a round. True if enough is known of it, or if there is none.
  bool know_evidence() {
    if (lineage_.evidence < 0 || knows_evidence_) return true;
    if (!evidence_) evidence_.emplace(lineage_, goal_for(1));
    return knows_evidence_ = evidence_->advance();
  }

  // For a job whose answer is at most this probable. Evidence takes half of the error.
  Goal goal_for(double high) const {
    const double ratio = ratio_for(std::max(tolerance_.epsilon, tolerance_.margin / high));
    const double delta = request_.delta * (1 - kDeltaForSharedWorlds);
    const bool given = lineage_.evidence >= 0;
    return {given ? std::sqrt(ratio) : ratio,
            given ? delta / 2 : delta,
            scramble(request_.seed),
            request_.sampling_only,
            given,
            true};
  }

  void first_pass() {
    if (lineage_.evidence < 0 && !request_.sampling_only)
      parallel_for(size_, monitor_.threads, [&](size_t i, unsigned thread) {
        Workspace& own = workspaces_[thread];
        const size_t most = counts_first_ ? kManyTerms : kFewTerms;
        const SmallDnf::Shape shape = own.dnf.expand(lineage_.roots[i], most);
        std::optional<double> p;
        if (shape == SmallDnf::Shape::kSmall) p = own.dnf.probability(200 * double(most));
        if (shape == SmallDnf::Shape::kNotDnf && !counts_first_)
          p = own.enumerator.probability(own.extractor.extract(lineage_.roots[i]), lineage_);
        if (p) ledger_.estimates.settle(i, *p);
      });
    ledger_.list_open();
  }

  // The task is told how many threads it may use itself.
  void for_each_open(const std::function<void(Open&, unsigned)>& task) {
    const unsigned each = unsigned(std::max<size_t>(1, monitor_.threads / ledger_.open.size()));
    parallel_for(ledger_.open.size(), monitor_.threads,
                 [&](size_t at, unsigned) { task(ledger_.open[at], each); });
  }

  // ---- Shared worlds

  // Takes each answer as far as it seems to need, up to `most` rounds in all.
  void sample_all(double most) {
    Vec<Sample*> samples;
    double planned = 0, needed = 0;
    for (Open& open : ledger_.open) {
      if (open.rare) continue;
      const double allowed = std::clamp(most - double(open.rounds), 1.0, 1e15);
      open.rounds_wanted = uint64_t(std::ceil(std::min(open.rounds_left, allowed)));
      samples.push_back(&open);
      planned += open.ticks_per_round * std::min(open.rounds_left, allowed);
      needed += open.sampling_ticks();
    }
    if (samples.empty()) return;
    const double done = std::exchange(sampled_ticks_, sampled_ticks_ + planned);
    try {
      worlds_.sample(samples, needed ? (done + planned) / (done + needed) : 0);
    } catch (const std::bad_alloc&) {
      if (lineage_.is_recursive) throw;
      for (Open& open : ledger_.open) open.rare = true;  // jobs need less memory
    }
    parallel_for(samples.size(), monitor_.threads,
                 [&](size_t i, unsigned) { take_stock(static_cast<Open&>(*samples[i])); });
  }

  void take_stock(Open& open) {
    const bool is_met = rule_.is_met(open.tally);
    if (is_met || ledger_.is_selective()) ledger_.record_tally(open);
    if (is_met || !open.rounds) return;
    open.rounds_left = rounds_left(open, rule_, tolerance_);
    open.rare |= !lineage_.is_recursive && is_rare(open, rule_, tolerance_);
  }

  // The elimination of a small formula has a known price, so it is compared with sampling's.
  void count_where_cheaper() {
    parallel_for(ledger_.open.size(), monitor_.threads, [&](size_t at, unsigned thread) {
      Open& open = ledger_.open[at];
      const double ticks = open.sampling_ticks();
      if (!ledger_.is_open(open) || ticks < std::max(50.0 * open.size, 4 * open.dnf_ticks)) return;
      open.dnf_ticks = ticks;
      SmallDnf& dnf = workspaces_[thread].dnf;
      if (dnf.expand(open.root, kManyTerms) == SmallDnf::Shape::kSmall)
        if (const std::optional<double> p = dnf.probability(ticks))
          ledger_.estimates.settle(open.index, *p);
    });
  }

  // ---- Jobs

  // What an answer's job gets in a round: nothing while sampling should finish sooner.
  double effort_for(const Open& open, double effort) const {
    if (!tolerance_) return effort;
    effort = std::max(effort, 1.0);
    if (!open.rare) effort = std::min(effort, open.sampling_ticks() / ticks_for(open.size, 3));
    const bool is_worth_it = effort >= std::max(1.0, 2 * open.effort);
    return is_worth_it && (open.rare || !request_.sampling_only) ? effort : 0;
  }

  // Whether bounds may be enough, or all that there is time for.
  bool is_in_haste() const {
    const double seconds = kSecondsPerEdge * double(lineage_.children.size());
    return seconds > monitor_.seconds() || (tolerance_ && seconds > kSecondsIfCheap);
  }

  void start_all(bool count) {
    parallel_for(ledger_.open.size(), monitor_.threads, [&](size_t at, unsigned thread) {
      Open& open = ledger_.open[at];
      if (ledger_.is_open(open) && !open.job && !open.rounds)
        start(open, count, workspaces_[thread]);
    });
  }

  void start(Open& open, bool count, Workspace& workspace) {
    work_on(open, [&] {
      std::optional<Weighted> weighted = cut_out(open, workspace);
      if (!weighted) return;
      Goal goal = goal_for(1);
      goal.seed += open.index;
      open.job = std::make_unique<Job>(std::move(*weighted), goal);
      open.effort = count;
      open.job->start(count, is_in_haste());
    });
  }

  // The formula for the answer's job; nothing if the answer has been settled without one.
  std::optional<Weighted> cut_out(Open& open, Workspace& own) {
    if (!evidence_ && own.condenser.is_worth_it(open.root))
      return own.condenser.condense(open.root, own.extractor);
    const Formula& formula = own.extractor.extract(open.root);
    if (evidence_) {
      Evidence::Fraction fraction = evidence_->condition(formula);
      open.denominator = fraction.denominator;
      return std::move(fraction.numerator);
    }
    if (!request_.sampling_only)
      if (const std::optional<double> p = own.enumerator.probability(formula, lineage_)) {
        ledger_.estimates.settle(open.index, *p);
        return std::nullopt;
      }
    return weigh(formula, lineage_);
  }

  // One round. The likeliest answers go first, in waves, because their values rule out the others.
  void advance_all(double effort) {
    Vec<Open*> queue;
    for (Open& open : ledger_.open)
      if (effort_for(open, effort) > 0) queue.push_back(&open);
    std::stable_sort(queue.begin(), queue.end(), [&](const Open* a, const Open* b) {
      return ledger_.estimates.highs[a->index] > ledger_.estimates.highs[b->index];
    });
    size_t wave = request_.top ? std::max<size_t>(request_.top, 2) : queue.size();
    for (size_t first = 0; first < queue.size(); first += wave, wave *= 2) {
      const double needed = ledger_.discard_losers();
      wave = std::min(wave, queue.size() - first);
      const unsigned threads_each = unsigned(std::max<size_t>(1, monitor_.threads / wave));
      parallel_for(wave, monitor_.threads, [&](size_t at, unsigned thread) {
        Open& open = *queue[first + at];
        if (!ledger_.is_open(open)) return;
        if (!open.job) return start(open, !ledger_.is_selective(), workspaces_[thread]);
        open.effort = effort_for(open, effort);
        open.job->goal.ratio = open.rare ? goal_for(ledger_.estimates.highs[open.index]).ratio : 1;
        const bool may_lose = ledger_.estimates.lows[open.index] < needed;
        work_on(open, [&] { open.job->advance(open.effort, may_lose, threads_each); });
      });
    }
    ledger_.discard_losers();
  }

  // Records what the work found, even if it is cut short.
  template <class Work>
  void work_on(Open& open, Work work) {
    try {
      work();
    } catch (const Stopped&) {
      if (open.job) ledger_.record_job(open);
      throw;
    } catch (const std::bad_alloc&) {
      return give_up_job(open);
    }
    if (open.job) ledger_.record_job(open);
    if (open.job && open.job->out_of_memory()) give_up_job(open);
  }

  // The answer keeps its bounds, and may yet be finished in the shared worlds.
  void give_up_job(Open& open) {
    open.job.reset();
    open.effort = INFINITY;
    open.out_of_memory = !tolerance_ || open.rare;
  }

  // ---- When time has run out

  void wind_up() {
    const double seconds = monitor_.seconds();
    try {
      monitor_.allow(kGraceSeconds);
      if (!ledger_.is_listed()) first_pass();
      if (!lineage_.is_recursive && (lineage_.evidence < 0 || knows_evidence_)) start_all(false);
      ledger_.discard_losers();
      monitor_.allow(kTrialSeconds);
      if (ledger_.drop_finished())
        ledger_.estimates.feasible = feasible_in(seconds, ledger_, rule_, worlds_);
    } catch (const Stopped&) {
    } catch (const std::bad_alloc&) {
    }
  }

  const Lineage& lineage_;
  const Request& request_;
  const Tolerance tolerance_;
  const StoppingRule rule_;
  Monitor& monitor_;
  const size_t size_;
  const bool counts_first_;
  SharedWorlds worlds_;
  double sampled_ticks_ = 0;
  std::optional<Evidence> evidence_;
  bool knows_evidence_ = false;
  std::vector<Workspace> workspaces_;
  Ledger ledger_;
};

}  // namespace

Estimates count(const Lineage& lineage, const Request& request) {
  return Scheduler(lineage, request).run();
}

}  // namespace probdb
