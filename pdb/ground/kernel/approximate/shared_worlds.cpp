// Neighbouring answers are compiled into a straight-line program over vectors of worlds. The size
// of a program is limited, so that its vectors stay in the cache and memory does not grow with the
// number of answers. A task runs one program for some rounds.
#include "approximate/shared_worlds.hpp"

#include "approximate/worlds.hpp"

namespace probdb {
namespace {

// Programs that run for more rounds are larger, since each one draws its rows for itself.
constexpr size_t kTermsPerRound = 1 << 16, kMostTerms = 1 << 19;
constexpr uint64_t kMostTasks = 16;  // per program
constexpr size_t kLongestTerm = 8;   // a longer conjunction gets a step of its own
constexpr size_t kStepsPerCheck = 4096;
constexpr float kTicksPerStep = 15, kTicksPerOperand = 2.5;

struct Step {
  enum Op : uint8_t { kDraw, kNot, kXor, kDnf, kFixpoint, kAnswer } op;
  uint32_t result;       // the number of its value, its cycle or its answer
  uint32_t first, last;  // a coin's number; or terms in the code, each a length and its operands
  uint64_t rounds = 0;   // it is needed in this many
};

inline Worlds disjunction(const Worlds* values, const uint32_t* code, const uint32_t* end) {
  Worlds any = Worlds::none();
  for (unsigned terms = 1; code < end; ++terms) {
    const uint32_t length = *code++;
    Worlds all = length ? values[code[0]] : Worlds::all();
    for (uint32_t i = 1; i < length; ++i) all &= values[code[i]];
    code += length;
    any |= all;
    if (terms % 32 == 0 && !(~any).any()) break;
  }
  return any;
}

// The facts of a cycle have consecutive values, which begin as their terms without premises.
struct Loop {
  uint32_t first_value;
  Vec<uint32_t> starts;  // per fact, in the code: the terms that use it, as a head and the rest
};

// A work list of the facts that have come to hold in more worlds.
ALSO_FOR("avx2") void run_to_fixpoint(const Loop& loop, const uint32_t* code, Worlds* values,
                                      uint32_t* queue) {
  const uint32_t facts = uint32_t(loop.starts.size() - 1);
  uint32_t *is_queued = queue + facts + 1, front = 0, waiting = 0;
  for (uint32_t fact = 0; fact < facts; ++fact)
    if ((is_queued[fact] = values[loop.first_value + fact].any())) queue[waiting++] = fact;
  while (waiting) {
    const uint32_t fact = queue[front];
    front = front < facts ? front + 1 : 0;
    --waiting;
    is_queued[fact] = false;
    const Worlds known = values[loop.first_value + fact];
    for (const uint32_t *term = code + loop.starts[fact], *end = code + loop.starts[fact + 1];
         term < end; term += 1 + *term) {
      const uint32_t head = term[1] - loop.first_value;
      Worlds all;
      const Worlds* others = &values[term[*term]];
      if (*term != 2) {
        all = known;
        for (uint32_t i = 2; i <= *term; ++i) all &= values[term[i]];
        others = &all;
      }
      // Without a branch, which could not be predicted.
      const uint32_t is_new = values[term[1]].gain(known, *others) & !is_queued[head];
      const uint32_t back = front + waiting;
      queue[back <= facts ? back : back - facts - 1] = head;
      waiting += is_new;
      is_queued[head] |= is_new;
    }
  }
}

}  // namespace

struct SharedWorlds::Program {
  Span<Sample*> samples;
  Vec<Step> steps;
  Buffer<uint32_t> code;
  Vec<Coin> coins;
  Vec<Loop> loops;
  uint32_t values = 0, evidence = kNone;
  uint64_t rounds = 0;

  template <class Visit>
  void for_each_operand(const Step& step, Visit visit) const {
    for (uint32_t at = step.first; at < step.last;)
      for (uint32_t length = code[at++]; length; --length) visit(code[at++]);
  }

  ALSO_FOR("avx2") void execute(Span<Step> part, uint64_t round, WorldGenerator& generator,
                                Worlds* values, Tally* tallies, uint32_t* queue) const {
    for (const Step& step : part) {
      if (step.rounds <= round) continue;
      if (step.op == Step::kDraw) {
        generator.draw(coins[step.first], values[step.result]);
        continue;
      }
      const uint32_t *first = code.data() + step.first, *last = code.data() + step.last;
      if (step.op == Step::kFixpoint) {
        run_to_fixpoint(loops[step.result], code.data(), values, queue);
      } else if (step.op == Step::kNot) {
        values[step.result] = ~values[first[1]];
      } else if (step.op == Step::kXor) {
        Worlds odd = Worlds::none();
        while (++first < last) odd = odd ^ values[*first];
        values[step.result] = odd;
      } else if (const Worlds any = disjunction(values, first, last); step.op == Step::kDnf) {
        values[step.result] = any;
      } else if (Tally& tally = tallies[step.result]; evidence == kNone) {
        tally.worlds += Worlds::kCount;
        tally.hits += any.count();
      } else {
        tally.worlds += values[evidence].count();
        tally.hits += (any & values[evidence]).count();
      }
    }
  }

  // The tally of each sample over rounds [first, last).
  Vec<Tally> run(uint64_t seed, uint64_t first, uint64_t last, Buffer<Worlds>& memory) const {
    if (memory.size() < values) memory = Buffer<Worlds>(values);
    Vec<Step> needed;
    std::copy_if(steps.begin(), steps.end(), std::back_inserter(needed),
                 [&](const Step& step) { return step.rounds > first; });
    Vec<Tally> tallies(samples.size());
    Buffer<uint32_t> queue(loops.empty() ? 0 : 2 * values + 1);
    const uint64_t ticks_per_step = WorldGenerator::kTicksPerDraw + 3 * code.size() / steps.size();
    for (uint64_t round = first; round < last; ++round) {
      WorldGenerator generator(seed, round);
      for (size_t at = 0; at < needed.size(); at += kStepsPerCheck) {
        const size_t count = std::min(kStepsPerCheck, needed.size() - at);
        spend(count * ticks_per_step);
        execute({&needed[at], &needed[at] + count}, round, generator, memory.data(), tallies.data(),
                queue.data());
      }
    }
    return tallies;
  }
};

class alignas(64) SharedWorlds::Compiler {
 public:
  explicit Compiler(const Lineage& lineage) : lineage_(lineage) {}

  Program compile(Span<Sample*> samples) {
    if (value_of_.empty()) value_of_.assign(lineage_.nodes(), kNone);
    for (uint32_t node : nodes_) value_of_[node] = kNone;
    nodes_.clear();
    pending_.clear();
    program_ = {samples, {}, {}, {}, {}};
    if (lineage_.evidence >= 0) {
      operand(uint32_t(lineage_.evidence));
      write_pending();
      program_.evidence = value_of_[lineage_.evidence];
    }
    for (uint32_t i = 0; i < samples.size(); ++i) {
      while (!write(uint32_t(samples[i]->root), Step::kAnswer)) write_pending();
      program_.steps.back().result = i;
      program_.steps.back().rounds = samples[i]->rounds_wanted;
      program_.rounds = std::max(program_.rounds, samples[i]->rounds_wanted);
    }
    program_.values = uint32_t(nodes_.size());
    share_out(find_uses());
    return std::move(program_);
  }

 private:
  bool is(uint32_t node, Lineage::Gate gate) const { return lineage_.is(int32_t(node), gate); }

  uint32_t new_value(uint32_t node) {
    nodes_.push_back(node);
    return value_of_[node] = uint32_t(nodes_.size() - 1);
  }

  // The number of a node's value. A gate that has none yet is left pending.
  uint32_t operand(uint32_t node) {
    if (value_of_[node] != kNone) return value_of_[node];
    if (node >= lineage_.variables()) {
      pending_.push_back(node);
      return kNone;
    }
    program_.steps.push_back({Step::kDraw, new_value(node), uint32_t(program_.coins.size()), 0});
    program_.coins.emplace_back(lineage_.chance(node));
    return value_of_[node];
  }

  void write_pending() {
    while (!pending_.empty()) {
      const uint32_t gate = pending_.back();
      const Step::Op op = is(gate, Lineage::kNot)   ? Step::kNot
                          : is(gate, Lineage::kXor) ? Step::kXor
                                                    : Step::kDnf;
      if (const Cycle* cycle = lineage_.cycle_of(gate); cycle && value_of_[gate] == kNone) {
        if (!write_cycle(*cycle)) continue;
      } else if (value_of_[gate] == kNone) {
        if (!write(gate, op)) continue;
        program_.steps.back().result = new_value(gate);
      }
      pending_.pop_back();
    }
  }

  // Adds the step for a node, unless some of its operands have to be written first.
  bool write(uint32_t node, Step::Op op) {
    Buffer<uint32_t>& code = program_.code;
    const size_t first = code.size(), waiting = pending_.size();
    const auto write_term = [&](Span<int32_t> nodes) {
      code.push_back(uint32_t(nodes.size()));
      for (int32_t each : nodes) code.push_back(operand(uint32_t(each)));
    };
    if (is(node, Lineage::kOr) && !lineage_.cycle_of(node)) {
      for (const int32_t& child : lineage_.children_of(node)) {
        const bool is_term = is(uint32_t(child), Lineage::kAnd) &&
                             lineage_.children_of(uint32_t(child)).size() <= kLongestTerm;
        write_term(is_term ? lineage_.children_of(uint32_t(child))
                           : Span<int32_t>{&child, &child + 1});
      }
    } else if (op != Step::kAnswer || is(node, Lineage::kAnd)) {
      write_term(lineage_.children_of(node));
    } else {
      const int32_t itself = int32_t(node);
      write_term({&itself, &itself + 1});
    }
    spend(20 + 5 * (code.size() - first));
    if (code.size() >= kNone) throw std::bad_alloc();
    if (pending_.size() > waiting) {
      code.resize(first);
      return false;
    }
    program_.steps.push_back({op, 0, uint32_t(first), uint32_t(code.size())});
    return true;
  }

  bool write_cycle(Cycle cycle) {
    const auto each_term = [&](uint32_t fact, auto visit) {
      for (const int32_t& term : lineage_.children_of(fact))
        visit(term, uint32_t(term) < cycle.first ? Span<int32_t>{&term, &term + 1}
                                                 : lineage_.conjuncts(term));
    };
    const size_t waiting = pending_.size();
    for (uint32_t fact = cycle.first; fact < cycle.last; ++fact)
      each_term(fact, [&](int32_t, Span<int32_t> nodes) {
        for (int32_t node : nodes)
          if (!cycle.has(node)) operand(uint32_t(node));
        spend(30);
      });
    if (pending_.size() > waiting) return false;

    Buffer<uint32_t>& code = program_.code;
    Loop loop{uint32_t(nodes_.size()), {}};
    Vec<uint32_t> heads;  // of the terms, which follow the facts in the lineage
    for (uint32_t fact = cycle.first; fact < cycle.last; ++fact) {
      const uint32_t first = uint32_t(code.size()), value = new_value(fact);
      for (int32_t term : lineage_.children_of(fact))
        if (uint32_t(term) < cycle.first)
          code.insert(code.end(), {1, value_of_[term]});
        else
          heads.push_back(value);
      program_.steps.push_back({Step::kDnf, value, first, uint32_t(code.size())});
    }
    const Lists users = Lists::grouped(cycle.last - cycle.first, [&](auto emit) {
      for (uint32_t term = 0; term < heads.size(); ++term)
        for (int32_t node : lineage_.children_of(cycle.last + term))
          if (cycle.has(node)) emit(node - cycle.first, term);
    });
    for (size_t fact = 0; fact < users.size(); ++fact) {
      loop.starts.push_back(uint32_t(code.size()));
      for (uint32_t term : users[fact]) {
        const Span<int32_t> nodes = lineage_.children_of(cycle.last + term);
        const size_t length = code.size();
        code.insert(code.end(), {0, heads[term]});
        for (int32_t node : nodes)
          if (uint32_t(node) != cycle.first + fact) code.push_back(value_of_[node]);
        code[length] = uint32_t(code.size() - length - 1);
      }
    }
    if (code.size() >= kNone) throw std::bad_alloc();
    loop.starts.push_back(uint32_t(code.size()));
    program_.steps.push_back(
        {Step::kFixpoint, uint32_t(program_.loops.size()), loop.starts[0], loop.starts.back()});
    program_.loops.push_back(std::move(loop));
    return true;
  }

  struct Use {
    uint64_t rounds = 0;
    uint32_t count = 0;
  };

  // How often each value is read. Its step runs for as many rounds as any reader does.
  Vec<Use> find_uses() {
    Vec<Use> uses(program_.values);
    if (program_.evidence != kNone)
      uses[program_.evidence] = {program_.rounds, uint32_t(program_.samples.size())};
    for (auto step = program_.steps.rbegin(); step != program_.steps.rend(); ++step) {
      if (step->op == Step::kFixpoint) {
        const Loop& loop = program_.loops[step->result];
        for (size_t fact = 0; fact + 1 < loop.starts.size(); ++fact)
          step->rounds = std::max(step->rounds, uses[loop.first_value + fact].rounds);
      } else if (step->op != Step::kAnswer) {
        step->rounds = uses[step->result].rounds;
      }
      const uint64_t rounds = step->rounds;
      program_.for_each_operand(*step, [&](uint32_t value) {
        uses[value] = {std::max(uses[value].rounds, rounds), uses[value].count + 1};
      });
    }
    return uses;
  }

  // Divides the cost of each value among its readers, and so in the end among the answers.
  void share_out(const Vec<Use>& uses) {
    struct Cost {
      float ticks, size;
    };
    Vec<Cost> costs(program_.values);
    for (const Step& step : program_.steps) {
      if (step.op == Step::kFixpoint) continue;  // its answers have no other method to compare with
      Cost cost{step.op == Step::kDraw ? float(WorldGenerator::kTicksPerDraw) : kTicksPerStep, 1};
      const auto add = [&](uint32_t value) {
        cost = {cost.ticks + costs[value].ticks, cost.size + costs[value].size};
      };
      program_.for_each_operand(step, add);
      if (step.op == Step::kAnswer && program_.evidence != kNone) add(program_.evidence);
      cost.size = std::min(cost.size, float(program_.code.size()));
      if (step.op == Step::kAnswer) {
        program_.samples[step.result]->ticks_per_round = cost.ticks;
        program_.samples[step.result]->size = cost.size;
      } else {
        costs[step.result] = {kTicksPerOperand + cost.ticks / float(uses[step.result].count),
                              cost.size};
      }
    }
  }

  const Lineage& lineage_;
  Program program_;
  Vec<uint32_t> value_of_;  // per node of the lineage, or kNone
  Vec<uint32_t> nodes_;     // per value
  Vec<uint32_t> pending_;
};

SharedWorlds::SharedWorlds(const Lineage& lineage, uint64_t seed)
    : lineage_(lineage), seed_(seed), compilers_(worker().monitor.threads, Compiler(lineage)) {}

SharedWorlds::~SharedWorlds() = default;

void SharedWorlds::sample(const Vec<Sample*>& samples, double progress) {
  Monitor& monitor = worker().monitor;
  const auto terms_of = [&](int32_t node) {
    return node < int32_t(lineage_.variables()) ? 1 : lineage_.children_of(uint32_t(node)).size();
  };
  uint64_t most_rounds = 0;
  for (const Sample* sample : samples) most_rounds = std::max(most_rounds, sample->rounds_wanted);
  size_t largest_cycle = 0;  // which should not be run once for each of many programs
  for (Cycle cycle : lineage_.cycles)
    largest_cycle = std::max<size_t>(largest_cycle, lineage_.children_of(cycle.last - 1).last -
                                                        lineage_.children_of(cycle.first).first);
  const size_t room =
      std::min<uint64_t>(most_rounds, kMostTerms / kTermsPerRound) * kTermsPerRound +
      4 * terms_of(lineage_.evidence) + largest_cycle;
  Vec<Span<Sample*>> groups;
  size_t terms = room;
  for (Sample* const& sample : samples) {
    assert(sample->rounds_wanted > 0);
    if (terms >= room) {
      groups.push_back({&sample, &sample});
      terms = 0;
    }
    terms += 1 + terms_of(sample->root);
    ++groups.back().last;
  }
  std::vector<Program> programs(groups.size());
  parallel_for(groups.size(), monitor.threads, [&](size_t i, unsigned thread) {
    programs[i] = compilers_[thread].compile(groups[i]);
  });

  const uint64_t seed = seed_, slices = std::min(most_rounds, kMostTasks);
  seed_ += programs.size();
  const size_t tasks = slices * programs.size();
  const double stride = std::max(0.0, progress - monitor.progress) / double(tasks);
  std::vector<Buffer<Worlds>> memories(monitor.threads);
  std::mutex mutex;
  parallel_for(tasks, monitor.threads, [&](size_t task, unsigned thread) {
    const size_t number = task % programs.size(), slice = task / programs.size();
    const Program& program = programs[number];
    const uint64_t first = program.rounds * slice / slices,
                   last = program.rounds * (slice + 1) / slices;
    if (first == last) return;
    const Vec<Tally> tallies = program.run(seed + number, first, last, memories[thread]);
    const std::lock_guard<std::mutex> lock(mutex);
    for (size_t i = 0; i < tallies.size(); ++i) {
      Sample& sample = *program.samples[i];
      sample.rounds += std::clamp(sample.rounds_wanted, first, last) - first;
      sample.tally.worlds += tallies[i].worlds;
      sample.tally.hits += tallies[i].hits;
    }
    worker().counts.samples += (last - first) * Worlds::kCount;
    monitor.progress = monitor.progress + stride;
  });
}

}  // namespace probdb
