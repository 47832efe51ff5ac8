#include "exact/network.hpp"

namespace probdb {
namespace {

constexpr size_t kLongestFactor = 12;
constexpr size_t kWideGate = 5;

class Encoder {
 public:
  Encoder(const Formula& formula, bool conditions)
      : formula_(formula),
        root_(node_of(formula.root)),
        uses_(formula.uses()),
        conditions_(conditions),
        vertices_(formula.nodes(), kNone) {
    const Vec<double> sizes = wide_sizes();
    for (double share : {0.0, 1 / 64.0, 1 / 8.0, 1 / 3.0, 2.0})
      if (choose_top(sizes, share * sizes[root_])) break;
    network.nodes.reserve(formula.variables.size());
    network.effects.reserve(formula.gates.size());
    network.factors.reserve(formula.gates.size(), formula.gates.items.size());
    for (uint32_t node = root_; node > 0; --node) encode(node);
  }

  Network network;

 private:
  // The size as a tree of each gate that is wide or above a wide one; 0 for the rest.
  Vec<double> wide_sizes() const {
    Vec<double> sizes(formula_.nodes());
    for (uint32_t gate = formula_.first_gate(); gate <= root_; ++gate) {
      const Span<Lit> inputs = formula_.inputs(gate);
      double below = 0;
      for (Lit input : inputs) below += sizes[node_of(input)];
      const Lit lit = lit_of(gate);
      const size_t length = formula_.as_term(lit).size();
      const bool wide = length ? length > kLongestFactor : inputs.size() >= kWideGate;
      if (wide || below > 0) sizes[gate] = std::min(below + double(inputs.size()), 1e100);
    }
    return sizes;
  }

  // Puts the gates above `least` in size at the top, unless they need too many flags.
  bool choose_top(const Vec<double>& sizes, double least) {
    raises_.assign(lit_of(formula_.nodes()), 0);
    Vec<uint32_t> uses_from_top(formula_.nodes()), top;
    for (uint32_t gate = root_; formula_.is_gate(gate); --gate) {
      if (gate != root_ && (sizes[gate] <= least || uses_from_top[gate] < uses_[gate])) continue;
      if (top.size() == 8 * kMostFlags) return false;
      top.push_back(gate);
      for (Lit input : formula_.inputs(gate)) ++uses_from_top[node_of(input)];
    }
    std::reverse(top.begin(), top.end());
    return assign_flags(top);
  }

  // Evaluates the top gates for all 64 settings of the flags at once, one bit for each.
  bool assign_flags(const Vec<uint32_t>& top) {
    static constexpr uint64_t kRaised[kMostFlags] = {0xAAAAAAAAAAAAAAAA, 0xCCCCCCCCCCCCCCCC,
                                                     0xF0F0F0F0F0F0F0F0, 0xFF00FF00FF00FF00,
                                                     0xFFFF0000FFFF0000, 0xFFFFFFFF00000000};
    Vec<uint64_t> values;
    network.flags = 0;
    for (uint32_t gate : top) {
      const bool is_xor = formula_.is_xor(gate);
      uint64_t value = is_xor ? 0 : ~uint64_t(0);
      bool has_flag = false;
      for (Lit input : formula_.inputs(gate)) {
        const auto at = std::lower_bound(top.begin(), top.end(), node_of(input));
        uint64_t holds;
        if (*at == node_of(input)) {
          holds = values[at - top.begin()] ^ -uint64_t(is_negated(input));
        } else {
          if ((is_xor || !has_flag) && ++network.flags > kMostFlags) return false;
          has_flag = true;
          // An XOR can as well flag a conjunction that holds, which needs no vertex.
          const bool direct = is_xor && formula_.is_conjunction(input);
          raises_[input ^ !direct] |= 1 << (network.flags - 1);
          holds = kRaised[network.flags - 1] ^ -uint64_t(!direct);
        }
        value = is_xor ? value ^ holds : value & holds;
      }
      values.push_back(value);
    }
    network.accepted = values.back() ^ -uint64_t(is_negated(formula_.root));
    return true;
  }

  // Parents come first, so by now a gate has a vertex if any of them needs its value.
  void encode(uint32_t node) {
    const Lit holds = lit_of(node);
    const bool inlined = vertices_[node] == kNone && raises_[holds] && !raises_[holds ^ 1] &&
                         formula_.is_and(node) && formula_.inputs(node).size() <= kLongestFactor;
    if (inlined) return add_term(formula_.inputs(node), raises_[holds]);
    for (const Lit lit : {holds, holds ^ 1})
      if (raises_[lit]) add_term({&lit, &lit + 1}, raises_[lit]);
    if (formula_.is_gate(node) && vertices_[node] != kNone) define(node);
  }

  void add_term(Span<Lit> lits, uint32_t flags) {
    Lit condition = kTrue;
    for (Lit lit : lits) {
      const bool once = uses_[node_of(lit)] == 1 && !formula_.is_gate(node_of(lit));
      if (conditions_ && once && condition == kTrue)
        condition = lit;
      else
        network.factors.items.push_back(vertex(lit));
    }
    network.factors.close();
    network.effects.push_back({flags, condition});
    spend(20 * lits.size());
  }

  // A gate with many inputs becomes a chain of gates with two.
  void define(uint32_t gate) {
    const Span<Lit> inputs = formula_.inputs(gate);
    Lit a = vertex(inputs[0]);
    for (size_t i = 1; i < inputs.size(); ++i) {
      const Lit b = vertex(inputs[i]);
      const Lit out = i + 1 == inputs.size() ? vertex(lit_of(gate)) : lit_of(add_vertex(kNone));
      if (formula_.is_xor(gate)) {
        for (Lit flip_a : {0u, 1u})
          for (Lit flip_b : {0u, 1u}) forbid({a ^ flip_a, b ^ flip_b, out ^ flip_a ^ flip_b});
      } else {
        forbid({a, b, out ^ 1});
        forbid({a ^ 1, out});
        forbid({b ^ 1, out});
      }
      a = out;
    }
  }

  void forbid(std::initializer_list<Lit> lits) {
    network.factors.add(lits);
    network.effects.push_back({0, kTrue});
    spend(30);
  }

  Lit vertex(Lit lit) {
    const uint32_t node = node_of(lit);
    if (vertices_[node] == kNone)
      vertices_[node] = add_vertex(formula_.is_gate(node) ? kNone : node);
    return lit_of(vertices_[node], is_negated(lit));
  }

  uint32_t add_vertex(uint32_t node) {
    network.nodes.push_back(node);
    return uint32_t(network.nodes.size() - 1);
  }

  const Formula& formula_;
  const uint32_t root_;
  const Vec<uint32_t> uses_;
  const bool conditions_;
  Vec<uint32_t> vertices_;  // per node
  Vec<uint8_t> raises_;     // per literal, the flags that it raises where it holds
};

}  // namespace

Network make_network(const Formula& formula, bool conditions) {
  return std::move(Encoder(formula, conditions).network);
}

}  // namespace probdb
