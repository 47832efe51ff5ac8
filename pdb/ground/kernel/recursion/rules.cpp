#include "recursion/rules.hpp"

#include "core/bits.hpp"

namespace probdb {
namespace {

constexpr size_t kLongestBody = 6;
constexpr size_t kMostKept = 3;
constexpr double kStatesPerVertex = 3.5, kPatience = 0.1;

class Reader {
 public:
  Reader(const Lineage& program, Rules& out) : program_(program), out_(out) {}

  // An AND is the negation of an OR of negations.
  Lit literal(int32_t node) {
    bool negated = false;
    for (; program_.is(node, Lineage::kNot); negated = !negated)
      node = program_.children_of(node)[0];
    const uint32_t vertex = vertex_of(node);
    if (out_.vertices[vertex].is_fact) read_facts.push_back(vertex);
    return lit_of(vertex, negated != program_.is(node, Lineage::kAnd));
  }

  // Adds the rules of every vertex so far, and of those that they name.
  void define_all() {
    for (uint32_t head = 0; head < out_.vertices.size(); ++head) {
      const int32_t node = int32_t(nodes_.lists.items[head]);
      if (out_.vertices[head].variable != kNone) continue;
      if (program_.is(node, Lineage::kXor)) throw TooWide();
      for (const int32_t& child : program_.children_of(node)) {
        spend(100);
        out_.rules.push_back({head, kNone});
        if (program_.is(node, Lineage::kAnd))
          out_.bodies.items.push_back(literal(child) ^ 1);
        else
          read_term(child, program_.cycle_of(node));
        out_.bodies.close();
      }
    }
  }

  Vec<uint32_t> read_facts;  // whose truth is asked for from outside their cycle

 private:
  uint32_t vertex_of(int32_t node) {
    const uint32_t key = uint32_t(node);
    const auto [vertex, is_new] = nodes_.intern({&key, &key + 1});
    if (is_new)
      out_.vertices.push_back(
          {key < program_.variables() ? key : kNone, program_.cycle_of(node) != nullptr});
    return vertex;
  }

  void read_term(const int32_t& term, const Cycle* cycle) {
    Span<int32_t> conjuncts = program_.conjuncts(term);
    if (conjuncts.size() > kLongestBody) {
      if (cycle && uint32_t(term) >= cycle->last) throw TooWide();
      conjuncts = {&term, &term + 1};
    }
    for (int32_t node : conjuncts) {
      if (!cycle || !cycle->has(node))
        out_.bodies.items.push_back(literal(node));
      else if (std::exchange(out_.rules.back().premise, vertex_of(node)) != kNone)
        throw TooWide();
    }
  }

  const Lineage& program_;
  Rules& out_;
  Interner nodes_;
};

// Whether the graph of facts has a k-core, and so a treewidth of k or more. On a dense network,
// this is known long before the search for an order would fail.
bool has_core(const Rules& rules, uint32_t k) {
  Vec<std::pair<uint32_t, uint32_t>> links;
  for (const Rules::Rule& rule : rules.rules)
    if (rule.premise != kNone && rule.premise != rule.head)
      links.push_back(std::minmax(rule.head, rule.premise));
  sort_distinct(links);
  const Lists neighbours = Lists::grouped(rules.vertices.size(), [&](auto emit) {
    for (const auto& [a, b] : links) emit(a, b), emit(b, a);
  });
  spend(50 * links.size());
  Vec<uint32_t> degrees, peeled;
  for (uint32_t vertex = 0; vertex < neighbours.size(); ++vertex)
    if (degrees.emplace_back(uint32_t(neighbours[vertex].size())) < k) peeled.push_back(vertex);
  for (size_t i = 0; i < peeled.size(); ++i)
    for (uint32_t other : neighbours[peeled[i]])
      if (degrees[other]-- == k) peeled.push_back(other);
  return peeled.size() < neighbours.size();
}

// Unlike dense tables, two sparse ones cost the product of their sizes to multiply.
double transitions(const Order& order) {
  if (!order.complete()) return order.cells;
  const Vec<uint32_t> positions = order.positions();
  Vec<double> gathered(positions.size() + 1, 1);
  const auto states = [&](size_t position) {
    return position < positions.size() ? std::pow(kStatesPerVertex, order.bags[position].size())
                                       : 1;
  };
  double total = 0;
  for (size_t position = 0; position < positions.size(); ++position) {
    const uint32_t target = earliest_vertex(order.bags[position], positions);
    total += states(position) * (kStatesPerVertex + gathered[target]);
    gathered[target] =
        std::min(gathered[target] * states(position), kStatesPerVertex * states(target));
  }
  spend(100 * positions.size());
  return total;
}

// Colours the graph from the last vertex back, with facts in the low slots.
void assign_slots(Rules& rules) {
  const auto assign = [](Rules::Vertex& vertex, uint64_t taken) {
    const uint64_t free =
        ~taken & ((uint64_t(1) << (vertex.is_fact ? Rules::kFactSlots : Rules::kSlots)) - 1);
    if (!free) throw TooWide();
    vertex.slot = uint8_t(vertex.is_fact ? lowest_bit(free) : bit_length(free) - 1);
    return uint64_t(1) << vertex.slot;
  };
  uint64_t kept = 0;
  for (Rules::Vertex& vertex : rules.vertices)
    if (vertex.is_kept) kept |= assign(vertex, kept);
  for (size_t position = rules.vertices.size(); position-- > 0;) {
    uint64_t taken = kept;
    for (uint32_t other : rules.order.bags[position])
      taken |= uint64_t(1) << rules.vertices[other].slot;
    Rules::Vertex& vertex = rules.vertices[rules.order.vertices[position]];
    if (!vertex.is_kept) assign(vertex, taken);
  }
}

}  // namespace

Rules::Rules(const Lineage& program, Span<int32_t> wanted, const Budget& budget) {
  Reader reader(program, *this);
  for (int32_t root : wanted) roots.push_back(reader.literal(root));
  if (program.evidence >= 0) evidence = reader.literal(program.evidence);
  reader.define_all();
  const double widest = std::log(std::max(2.0, budget.left())) / std::log(kStatesPerVertex);
  if (has_core(*this, uint32_t(std::min<double>(kFactSlots, std::ceil(widest))))) throw TooWide();
  sort_distinct(reader.read_facts);
  if (reader.read_facts.size() <= kMostKept) {
    for (Vertex& vertex : vertices) vertex.is_guessed = !vertex.is_fact;
    for (uint32_t fact : reader.read_facts) vertices[fact].is_kept = true;
  }
  if (roots.size() == 1) vertices[node_of(roots[0])].is_kept = true;

  Network network;
  network.nodes.resize(vertices.size());
  for (size_t i = 0; i < rules.size(); ++i) {
    Vec<uint32_t> scope{rules[i].head, rules[i].premise};
    for (Lit lit : bodies[i]) scope.push_back(node_of(lit));
    sort_distinct(scope);
    for (uint32_t vertex : scope)
      if (vertex != kNone && !vertices[vertex].is_kept)
        network.factors.items.push_back(lit_of(vertex));
    network.factors.close();
  }
  order = find_order(network, kPatience, budget, transitions);
  if (!order.complete()) throw TooWide();
  scopes = std::move(network.factors);
  assign_slots(*this);
}

}  // namespace probdb
