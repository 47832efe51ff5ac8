#include "recursion/components.hpp"

#include <stdexcept>

namespace probdb {
namespace {

class Sorter {
 public:
  explicit Sorter(const Lineage& program)
      : program_(program),
        out_(program),
        uses_(program.nodes()),
        reaches_(program.nodes()),
        written_(program.nodes(), kOpen) {
    std::iota(written_.begin(), written_.begin() + program.variables(), 0);
    for (int32_t child : program.children) ++uses_[child];
    for (int32_t root : program.roots) uses_[root] += 2;
    if (program.evidence >= 0) uses_[program.evidence] += 2;
  }

  WrittenLineage run() {
    for (int32_t root : program_.roots) out_.roots.push_back(visit(root));
    if (program_.evidence >= 0) out_.evidence = visit(program_.evidence);
    return std::move(out_);
  }

 private:
  static constexpr int32_t kOpen = -1, kInlined = -2;
  struct Frame {
    int32_t gate;
    uint32_t height;  // of the stack, with the gate on it
    Span<int32_t> unvisited;
  };

  int32_t visit(int32_t root) {
    Vec<Frame> path;
    const auto enter = [&](int32_t gate) {
      stack_.push_back(gate);
      reaches_[gate] = uint32_t(stack_.size());
      path.push_back({gate, reaches_[gate], program_.children_of(gate)});
    };
    if (written_[root] == kOpen) enter(root);
    while (!path.empty()) {
      Frame& frame = path.back();
      spend(10);
      if (!frame.unvisited.size()) {
        if (reaches_[frame.gate] == frame.height) write_component(frame.height - 1);
        path.pop_back();
      } else if (const int32_t child = *frame.unvisited.first; written_[child] != kOpen) {
        ++frame.unvisited.first;
      } else if (!reaches_[child]) {
        enter(child);
      } else {
        reaches_[frame.gate] = std::min(reaches_[frame.gate], reaches_[child]);
        ++frame.unvisited.first;
      }
    }
    return written_[root];
  }

  void write_component(size_t first) {
    const int32_t gate = stack_[first];
    const Span<int32_t> children = program_.children_of(gate);
    if (stack_.size() > first + 1 || std::count(children.begin(), children.end(), gate)) {
      write_cycle({&stack_[first], stack_.data() + stack_.size()});
    } else {
      Vec<int32_t> nodes;
      for (int32_t child : children) nodes.push_back(written_[child]);
      written_[gate] = out_.fold(kind_of(gate), std::move(nodes));
    }
    stack_.resize(first);
  }

  void write_cycle(Span<int32_t> gates) {
    for (int32_t gate : gates) {
      if (kind_of(gate) > Lineage::kOr) throw std::invalid_argument("a cycle has a negation");
      for (int32_t child : program_.children_of(gate)) {
        const bool fits = kind_of(gate) == Lineage::kOr || program_.is(child, Lineage::kAnd);
        if (written_[child] == kOpen && uses_[child] == 1 && fits) written_[child] = kInlined;
      }
    }
    Vec<int32_t> facts;
    const int32_t first = out_.next_node();
    for (int32_t gate : gates) {
      if (written_[gate] == kInlined) continue;
      written_[gate] = first + int32_t(facts.size());
      facts.push_back(gate);
    }
    const Cycle cycle{uint32_t(first), uint32_t(first + facts.size())};
    out_.cycles.push_back(cycle);

    Lists terms;
    for (const int32_t& fact : facts) {
      Vec<int32_t> options = kind_of(fact) == Lineage::kOr ? inputs_of(fact) : Vec<int32_t>{fact};
      for (int32_t& option : options) {
        const bool is_term = written_[option] == kInlined || kind_of(fact) == Lineage::kAnd;
        if (!is_term && !cycle.has(written_[option])) {
          option = written_[option];
          continue;
        }
        for (int32_t input : is_term ? inputs_of(option) : Vec<int32_t>{option})
          terms.items.push_back(uint32_t(written_[input]));
        option = int32_t(cycle.last + terms.size());
        terms.close();
      }
      out_.add(Lineage::kOr, span_of(options));
    }
    for (size_t i = 0; i < terms.size(); ++i)
      out_.add(Lineage::kAnd, span_of(Vec<int32_t>(terms[i].begin(), terms[i].end())));
  }

  // Its children, with those of the inlined gates of its own kind in their place.
  Vec<int32_t> inputs_of(int32_t gate) const {
    Vec<int32_t> inputs;
    for (Vec<int32_t> waiting{gate}; !waiting.empty();) {
      const Span<int32_t> children = program_.children_of(waiting.back());
      waiting.pop_back();
      for (int32_t child : children) {
        const bool is_nested = written_[child] == kInlined && kind_of(child) == kind_of(gate);
        (is_nested ? waiting : inputs).push_back(child);
      }
    }
    return inputs;
  }

  Lineage::Gate kind_of(int32_t gate) const {
    return Lineage::Gate(program_.gates[gate - program_.variables()]);
  }

  const Lineage& program_;
  WrittenLineage out_;
  Vec<uint32_t> uses_;
  Vec<uint32_t> reaches_;  // the lowest place on the stack, from 1; 0 until it is visited
  Vec<int32_t> written_, stack_;
};

}  // namespace

WrittenLineage sort_components(const Lineage& program) { return Sorter(program).run(); }

}  // namespace probdb
