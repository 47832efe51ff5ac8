#include "recursion/count.hpp"

#include "counting/evidence.hpp"
#include "recursion/acyclic.hpp"
#include "recursion/components.hpp"
#include "recursion/reachability.hpp"

namespace probdb {
namespace {

// Of the time limit, where exact values are asked for: by when each method has to stop.
constexpr double kShareForReachability = 0.7, kShareForCounting = 0.85;
constexpr double kSecondsForBounds = 10, kDeltaForBounds = 1e-12, kFinestMargin = 1e-4;
constexpr double kCheapTicks = 2e5, kCheapTicksPerRoot = 2e4, kSamplingTicksPerEdge = 4;

struct Probabilities {
  using Number = Wide;
  const Lineage& lineage;

  static Wide constant(bool holds) { return holds; }
  Wide literal(uint32_t id, bool holds) const { return lineage.chance(id).negated_if(!holds).yes; }
  static Wide times(Wide a, Wide b) { return a * b; }
  static Wide plus(Wide a, Wide b) { return a + b; }
};

class ProgramCounter {
 public:
  ProgramCounter(const Lineage& program, const Request& request)
      : sorted_(sort_components(program)),
        program_(sorted_.view()),
        request_(request),
        monitor_(worker().monitor),
        seconds_(monitor_.seconds() - monitor_.elapsed()),
        out_(Estimates::unknown(program.roots.size())) {}

  Estimates run() {
    const bool exact = !request_.tolerance;
    if (!request_.sampling_only) until(exact ? kShareForReachability : 0.5, [&] { reach(); });
    if (is_finished() && program_.roots.size()) return std::move(out_);
    until(exact ? kShareForCounting : 1, [&] { count_the_rest(); });
    if (exact && !is_finished()) bound_the_rest();
    if (!is_finished() && !*out_.limit) out_.limit = "time";
    return std::move(out_);
  }

 private:
  bool is_open(size_t place) const { return out_.states[place] == Estimates::kUnfinished; }
  bool is_finished() const { return !out_.unfinished(); }

  template <class Work>
  void until(double share, Work work, double most_seconds = INFINITY) {
    const std::chrono::duration<double> spent = std::chrono::steady_clock::now() - start_;
    monitor_.allow(
        std::min(most_seconds, std::max(0.05 * seconds_, share * seconds_ - spent.count())));
    try {
      work();
    } catch (const Stopped&) {
      out_.limit = "time";
    } catch (const std::bad_alloc&) {
      out_.limit = "memory";
    }
  }

  // A brief try at every group comes first, so that a hard one starves no other.
  void reach() {
    const Lists groups = related_roots(program_);
    Probabilities algebra{program_};
    const auto settle = [&](uint32_t place, Chance joint) {
      const Wide evidence = joint.yes + joint.no;
      if (evidence.zero()) throw ImpossibleEvidence();
      out_.settle(place, double(Chance{joint.yes / evidence, joint.no / evidence}.probability()));
    };
    for (bool is_brief : {true, false}) {
      const double ticks = is_brief || !request_.tolerance ? INFINITY : sampling_ticks();
      const double open = double(out_.unfinished());
      parallel_for(groups.size() > 1 || !is_brief ? groups.size() : 0, monitor_.threads,
                   [&](size_t group, unsigned) {
                     Vec<uint32_t> places;
                     for (uint32_t place : groups[group])
                       if (is_open(place)) places.push_back(place);
                     const double count = double(places.size());
                     const double brief = kCheapTicks + kCheapTicksPerRoot * count;
                     const double share = is_brief ? brief : ticks * count / open;
                     const bool is_repeat = !is_brief && groups.size() > 1 && share < 2 * brief;
                     if (count && !is_repeat)
                       solve_related(program_, span_of(places), algebra, share, settle);
                   });
    }
  }

  // About what sampling the whole program would take, for an answer that is not very rare.
  double sampling_ticks() const {
    const StoppingRule rule(request_.tolerance, request_.delta);
    const double worlds = rule.worlds_needed(request_.tolerance.margin ? 0.5 : 0.05);
    const double edges = double(program_.children.size());
    return 5e6 + 100 * edges + worlds / 1024 * kSamplingTicksPerEdge * edges;
  }

  // The program for the open answers alone, and their places.
  std::pair<WrittenLineage, Vec<uint32_t>> rest() const {
    Vec<uint32_t> places;
    Vec<int32_t> roots;
    for (uint32_t place = 0; place < program_.roots.size(); ++place) {
      if (!is_open(place)) continue;
      places.push_back(place);
      roots.push_back(program_.roots[place]);
    }
    Lineage narrowed = program_;
    narrowed.roots = span_of(roots);
    return {sort_components(narrowed), std::move(places)};
  }

  void count_the_rest() {
    const auto [open, places] = rest();
    const double edges = double(open.children.size());
    const double most = request_.tolerance ? 2e4 + 1.5 * edges : most_edges_for(open.view());
    const std::optional<WrittenLineage> acyclic = without_cycles(open.view(), most);
    if (!acyclic && !request_.tolerance) return void(out_.limit = "width");
    merge(count((acyclic ? *acyclic : open).view(), request_), places);
  }

  void bound_the_rest() {
    const char* limit = out_.limit;
    until(
        1,
        [&] {
          const auto [open, places] = rest();
          Estimates sampled =
              count(open.view(), {{0, kFinestMargin}, kDeltaForBounds, request_.seed, true, 0, 0});
          if (!*sampled.limit) sampled.feasible.margin = kFinestMargin;
          for (uint8_t& state : sampled.states)
            if (state != Estimates::kExact) state = Estimates::kUnfinished;
          merge(sampled, places);
        },
        kSecondsForBounds);
    out_.limit = is_finished() ? "" : limit;
  }

  void merge(const Estimates& found, const Vec<uint32_t>& places) {
    for (size_t i = 0; i < places.size(); ++i) {
      double &low = out_.lows[places[i]], &high = out_.highs[places[i]];
      low = std::clamp(found.lows[i], low, high);
      high = std::clamp(found.highs[i], low, high);
      out_.probabilities[places[i]] = std::clamp(found.probabilities[i], low, high);
      out_.states[places[i]] = found.states[i];
    }
    out_.limit = found.limit;
    out_.feasible = found.feasible;
  }

  const WrittenLineage sorted_;
  const Lineage program_;
  const Request& request_;
  Monitor& monitor_;
  const double seconds_;
  const std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
  Estimates out_;
};

}  // namespace

Estimates count_program(const Lineage& program, const Request& request) {
  return ProgramCounter(program, request).run();
}

}  // namespace probdb
