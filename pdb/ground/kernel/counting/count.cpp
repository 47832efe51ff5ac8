#include "counting/count.hpp"

#include "approximate/shared_worlds.hpp"
#include "counting/evidence.hpp"
#include "exact/enumerate.hpp"
#include "exact/small_dnf.hpp"

namespace probdb {
namespace {

constexpr double kRounding = 1e-10;       // bounds are widened by this share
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

// Some value is within epsilon of everything between two bounds whose ratio is this.
double ratio_for(double epsilon) {
  epsilon = std::min(epsilon, 0.999);
  return std::max(1.0, (1 + epsilon) / (1 - epsilon) * (1 - 4 * kRounding));
}

// An answer that the first pass did not finish.
struct Open : Sample {
  uint32_t index;
  bool rare = false;                 // so it has left the shared worlds
  double rounds_left = 1;            // in those, at its rate of hits so far
  double dnf_ticks = 0, effort = 0;  // at the last attempts to count it
  std::unique_ptr<Job> job;
  Interval denominator = Interval::point(Chance::certain(true));
  bool out_of_memory = false;

  double sampling_ticks() const { return rounds_left * ticks_per_round; }
};

class Scheduler {
 public:
  Scheduler(const Lineage& lineage, const Request& request)
      : lineage_(lineage),
        request_(request),
        tolerance_(request.tolerance),
        rule_(tolerance_, request.delta * kDeltaForSharedWorlds),
        monitor_(worker().monitor),
        size_(lineage.roots.size()),
        selective_((request.top > 0 && request.top < size_) || request.threshold > 0),
        counts_first_(!tolerance_ ||
                      (!request.sampling_only && lineage.children.size() <= kSmallLineage)),
        worlds_(lineage, scramble(~request.seed)),
        workspaces_(monitor_.threads, {SmallDnf(lineage), Extractor(lineage), Enumerator()}),
        out_(Estimates::unknown(size_)) {}

  Estimates run() {
    const char* limit = "memory";
    try {
      lineage_.is_recursive ? only_sample() : tolerance_ ? estimate() : count_exactly();
    } catch (const Stopped&) {
      limit = "time";
      wind_up();
    } catch (const std::bad_alloc&) {
    }
    for (Open& open : open_)
      if (is_open(open) && open.rounds) record(open, true);
    if (std::count(out_.states.begin(), out_.states.end(), Estimates::kUnfinished))
      out_.limit = limit;
    return std::move(out_);
  }

 private:
  struct alignas(64) Workspace {
    SmallDnf dnf;
    Extractor extractor;
    Enumerator enumerator;
  };

  void count_exactly() {
    while (!know_evidence()) continue;
    first_pass();
    start_all(!selective_);
    const double seconds = monitor_.seconds();
    try {
      monitor_.move_limit((1 - kShareForBounds) * seconds);
      for (double effort = selective_ ? 1 : 4; drop_finished(); effort *= 4) advance_all(effort);
    } catch (const Stopped&) {
      monitor_.move_limit(seconds);
      for (double effort = 0.25; drop_finished(); effort *= 2)
        for_each_open([&](Open& open, unsigned threads) {
          work_on(open, [&] { open.job->tighten(effort, threads); });
        });
    }
  }

  void estimate() {
    const bool has_evidence = (counts_first_ || !size_) && know_evidence();
    while (!size_ && !know_evidence()) continue;
    first_pass();
    if (counts_first_ && has_evidence) start_all(!selective_);
    for (double effort = 1 / kRoundsPerEffort; drop_finished(); effort *= 4) {
      sample_all(effort * kRoundsPerEffort);
      if (selective_) discard_losers();
      if (!request_.sampling_only && lineage_.evidence < 0) count_where_cheaper();
      drop_finished();
      const auto wants_job = [&](const Open& open) { return effort_for(open, effort) > 0; };
      if (std::any_of(open_.begin(), open_.end(), wants_job) && know_evidence())
        advance_all(effort);
    }
  }

  void only_sample() {
    list_open();
    for (double rounds = 1; drop_finished(); rounds *= 4) {
      sample_all(rounds);
      if (selective_) discard_losers();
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
        if (p) out_.settle(i, *p);
      });
    list_open();
  }

  void list_open() {
    if (std::exchange(is_listed_, true)) return;
    open_.reserve(
        size_t(std::count(out_.states.begin(), out_.states.end(), Estimates::kUnfinished)));
    for (uint32_t i = 0; i < size_; ++i) {
      if (out_.states[i] != Estimates::kUnfinished) continue;
      Open& open = open_.emplace_back();
      open.root = lineage_.roots[open.index = i];
    }
    listed_ = open_.size();
  }

  bool is_open(const Open& open) const {
    return out_.states[open.index] == Estimates::kUnfinished && !open.out_of_memory;
  }

  // False if no answer is left.
  bool drop_finished() {
    const auto finished = [&](const Open& open) { return !is_open(open); };
    open_.erase(std::remove_if(open_.begin(), open_.end(), finished), open_.end());
    if (!tolerance_ && listed_) monitor_.progress = 1 - double(open_.size()) / double(listed_);
    return !open_.empty();
  }

  // The task is told how many threads it may use itself.
  void for_each_open(const std::function<void(Open&, unsigned)>& task) {
    const unsigned each = unsigned(std::max<size_t>(1, monitor_.threads / open_.size()));
    parallel_for(open_.size(), monitor_.threads,
                 [&](size_t at, unsigned) { task(open_[at], each); });
  }

  // ---- Shared worlds

  // Takes each answer as far as it seems to need, up to `most` rounds in all.
  void sample_all(double most) {
    Vec<Sample*> samples;
    double planned = 0, needed = 0;
    for (Open& open : open_) {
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
      for (Open& open : open_) open.rare = true;  // jobs need less memory
    }
    parallel_for(samples.size(), monitor_.threads,
                 [&](size_t i, unsigned) { predict(static_cast<Open&>(*samples[i])); });
  }

  void predict(Open& open) {
    const Tally tally = open.tally;
    const bool is_met = rule_.is_met(tally);
    if (is_met || selective_) record(open, true);
    if (is_met || !open.rounds) return;
    // An event that has not been seen yet is taken to be almost due.
    const double kept = std::max(0.5, double(tally.worlds)), hits = double(tally.hits);
    const double rate =
        tally.worlds ? (tolerance_.margin ? hits : std::max(0.5, hits)) / kept : 0.5;
    // Aiming a little high saves most answers another look.
    const double missing = 1.02 * rule_.worlds_needed(rate) - double(tally.worlds);
    open.rounds_left = std::clamp(missing / kept * double(open.rounds), 1.0, 1e30);
    if (lineage_.is_recursive) return;
    const double epsilon = tolerance_.at(std::max(rate, 0.5 / kept)) / std::max(rate, 0.5 / kept);
    const double batches = 2 + 1.5 * rule_.threshold() / (epsilon * epsilon) / Worlds::kCount;
    const double karp_luby = batches * KarpLuby::ticks_per_batch(open.size / 3, open.size);
    const double seen = hits / (double(open.rounds) * Worlds::kCount);
    open.rare |= seen < 0.1 && open.sampling_ticks() > karp_luby + ticks_for(open.size, 1);
  }

  // The elimination of a small formula has a known price, so it is compared with sampling's.
  void count_where_cheaper() {
    parallel_for(open_.size(), monitor_.threads, [&](size_t at, unsigned thread) {
      Open& open = open_[at];
      const double ticks = open.sampling_ticks();
      if (!is_open(open) || ticks < std::max(50.0 * open.size, 4 * open.dnf_ticks)) return;
      open.dnf_ticks = ticks;
      SmallDnf& dnf = workspaces_[thread].dnf;
      if (dnf.expand(open.root, kManyTerms) == SmallDnf::Shape::kSmall)
        if (const std::optional<double> p = dnf.probability(ticks)) out_.settle(open.index, *p);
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
    parallel_for(open_.size(), monitor_.threads, [&](size_t at, unsigned thread) {
      Open& open = open_[at];
      if (is_open(open) && !open.job && !open.rounds) start(open, count, workspaces_[thread]);
    });
  }

  void start(Open& open, bool count, Workspace& workspace) {
    work_on(open, [&] {
      const Formula& formula = workspace.extractor.extract(open.root);
      if (!evidence_ && !request_.sampling_only)
        if (const std::optional<double> p = workspace.enumerator.probability(formula, lineage_))
          return out_.settle(open.index, *p);
      Evidence::Fraction fraction =
          evidence_ ? evidence_->condition(formula)
                    : Evidence::Fraction{weigh(formula, lineage_), open.denominator};
      Goal goal = goal_for(1);
      goal.seed += open.index;
      open.job = std::make_unique<Job>(std::move(fraction.numerator), goal);
      open.denominator = fraction.denominator;
      open.effort = count;
      open.job->start(count, is_in_haste());
    });
  }

  // One round. The likeliest answers go first, in waves, because their values rule out the others.
  void advance_all(double effort) {
    Vec<Open*> queue;
    for (Open& open : open_)
      if (effort_for(open, effort) > 0) queue.push_back(&open);
    std::stable_sort(queue.begin(), queue.end(), [&](const Open* a, const Open* b) {
      return out_.highs[a->index] > out_.highs[b->index];
    });
    size_t wave = request_.top ? std::max<size_t>(request_.top, 2) : queue.size();
    for (size_t first = 0; first < queue.size(); first += wave, wave *= 2) {
      const double needed = selective_ ? discard_losers() : 0;
      wave = std::min(wave, queue.size() - first);
      const unsigned threads_each = unsigned(std::max<size_t>(1, monitor_.threads / wave));
      parallel_for(wave, monitor_.threads, [&](size_t at, unsigned thread) {
        Open& open = *queue[first + at];
        if (!is_open(open)) return;
        if (!open.job) return start(open, !selective_, workspaces_[thread]);
        open.effort = effort_for(open, effort);
        open.job->goal.ratio = open.rare ? goal_for(out_.highs[open.index]).ratio : 1;
        const bool may_lose = out_.lows[open.index] < needed;
        work_on(open, [&] { open.job->advance(open.effort, may_lose, threads_each); });
      });
    }
    if (selective_) discard_losers();
  }

  // Records what the work found, even if it is cut short.
  template <class Work>
  void work_on(Open& open, Work work) {
    try {
      work();
    } catch (const Stopped&) {
      if (open.job) record(open);
      throw;
    } catch (const std::bad_alloc&) {
      return give_up_job(open);
    }
    if (open.job) record(open);
    if (open.job && open.job->out_of_memory()) give_up_job(open);
  }

  // The answer keeps its bounds, and may yet be finished in the shared worlds.
  void give_up_job(Open& open) {
    open.job.reset();
    open.effort = INFINITY;
    open.out_of_memory = !tolerance_ || open.rare;
  }

  // ---- Results

  // Returns the probability that an answer needs to be wanted.
  double discard_losers() {
    double needed = request_.threshold;
    if (request_.top) {
      Vec<double> lows = out_.lows;
      std::nth_element(lows.begin(), lows.begin() + (request_.top - 1), lows.end(),
                       std::greater<>());
      needed = std::max(needed, lows[request_.top - 1]);
    }
    for (Open& open : open_) {
      if (!is_open(open) || out_.highs[open.index] >= needed * (1 - 1e-9)) continue;
      out_.states[open.index] = Estimates::kDiscarded;
      open.job.reset();
    }
    return needed;
  }

  // Narrows the answer's bounds to what its job says, or its tally, and sees if that will do.
  void record(Open& open, bool from_tally = false) {
    const size_t i = open.index;
    double &low = out_.lows[i], &high = out_.highs[i], &guess = out_.probabilities[i];
    Range found;
    bool is_met;
    if (from_tally) {
      found = rule_.bounds(open.tally);
      is_met = rule_.is_met(open.tally);
      if (is_met || (open.tally.hits && !open.rare)) guess = open.tally.rate();
    } else {
      const Interval known = open.job->interval(), &given = open.denominator;
      const auto quotient = [](Chance a, Chance b) {
        return std::min(1.0, double(a.probability() / b.probability()));
      };
      if (known.exact && (given.exact || known.high.yes.zero())) {
        open.job.reset();
        return out_.settle(i, quotient(known.low, given.high));
      }
      found = {quotient(known.low, given.high) * (1 - kRounding),
               quotient(known.high, given.low) * (1 + kRounding)};
      is_met = open.job->done();
      guess = quotient(open.job->estimate(), Chance{0.5, 0.5}.choose(given.low, given.high));
    }
    low = std::clamp(found.low, low, high);
    high = std::clamp(found.high, low, high);
    // Without a hit or a lower bound, the answer may be impossible: then only 0 may be reported.
    const double least = high - tolerance_.at(high);
    const double most = low > 0 || open.tally.hits ? low + tolerance_.at(low) : 0;
    if (tolerance_ && (is_met || least <= most)) {
      if (!(is_met && from_tally)) guess = std::max(least, std::min(guess, most));
      out_.states[i] = Estimates::kApproximate;
      open.job.reset();
    }
    guess = std::clamp(guess, low, high);
  }

  // ---- When time has run out

  void wind_up() {
    const double seconds = monitor_.seconds();
    try {
      monitor_.allow(kGraceSeconds);
      if (!is_listed_) first_pass();
      if (!lineage_.is_recursive && (lineage_.evidence < 0 || knows_evidence_)) start_all(false);
      if (selective_) discard_losers();
      monitor_.allow(kTrialSeconds);
      if (drop_finished()) find_feasible(seconds);
    } catch (const Stopped&) {
    } catch (const std::bad_alloc&) {
    }
  }

  // Samples the open answers for a moment, to learn their rates and the speed of this machine.
  void find_feasible(double seconds) {
    Vec<Sample> trial(open_.begin(), open_.end());
    Vec<Sample*> samples;
    for (Sample& sample : trial) samples.push_back(&sample);
    double rounds = 0;
    for (uint64_t more = 1; monitor_.elapsed() < kTrialSeconds / 8; more *= 2) {
      for (Sample& sample : trial) sample.rounds_wanted = more;
      worlds_.sample(samples, 0);
      rounds += double(more);
    }
    // Sampling has to share the time with attempts to count.
    const double possible = rounds * seconds / monitor_.elapsed() / 4;
    Tolerance feasible;
    for (size_t at = 0; at < trial.size(); ++at) {
      const Tally tally = trial[at].tally;
      const double worlds = double(tally.worlds) / double(trial[at].rounds) * possible;
      const double rate = tally.rate(), unit = rule_.threshold() / worlds;
      const double error = tally.worlds ? std::sqrt(2 * unit * rate * (1 - rate)) + 2 * unit : 1;
      const double low = out_.lows[open_[at].index], high = out_.highs[open_[at].index];
      feasible.margin = std::max(feasible.margin, error);
      feasible.epsilon =
          std::max(feasible.epsilon, std::min((high - low) / (high + low), error / rate));
    }
    out_.feasible = feasible;
  }

  const Lineage& lineage_;
  const Request& request_;
  const Tolerance tolerance_;
  const StoppingRule rule_;
  Monitor& monitor_;
  const size_t size_;
  const bool selective_, counts_first_;
  SharedWorlds worlds_;
  double sampled_ticks_ = 0;
  std::optional<Evidence> evidence_;
  bool knows_evidence_ = false, is_listed_ = false;
  size_t listed_ = 0;
  Vec<Open> open_;
  std::vector<Workspace> workspaces_;
  Estimates out_;
};

}  // namespace

Estimates count(const Lineage& lineage, const Request& request) {
  return Scheduler(lineage, request).run();
}

}  // namespace probdb
