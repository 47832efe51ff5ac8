#include "exact/order.hpp"

#include <bitset>
#include <limits>

namespace probdb {
namespace {

constexpr uint32_t kWidestBag = 48;
constexpr unsigned kMostAttempts = 256;
constexpr size_t kManyVertices = 4096;
constexpr double kHopeless = 1e13;  // cells; no luck with ties would make this many feasible

ALSO_FOR("popcnt") uint32_t count_shared(const uint64_t* matrix, size_t words, uint32_t vertex,
                                         Span<uint32_t> others) {
  size_t count = 0;
  for (uint32_t other : others)
    for (size_t i = 0; i < words; ++i)
      count += std::bitset<64>(matrix[vertex * words + i] & matrix[other * words + i]).count();
  return uint32_t(count);
}

// Lists of neighbours, from which removed vertices drop out lazily. Edges are looked up in a bit
// matrix, or in a hash table where the matrix would be large.
class Graph {
 public:
  explicit Graph(const Network& network)
      : vertices_(network.nodes.size()),
        words_(vertices_.size() <= kLargestMatrix ? (vertices_.size() + 63) / 64 : 0),
        matrix_(words_ * vertices_.size()),
        edges_(words_ ? 0 : 2 * network.factors.size()) {
    links_.reserve(4 * network.factors.items.size());
    for (size_t i = 0; i < network.factors.size(); ++i) {
      const Span<Lit> lits = network.factors[i];
      for (size_t a = 0; a < lits.size(); ++a)
        for (size_t b = 0; b < a; ++b) connect(node_of(lits[a]), node_of(lits[b]));
      spend(10 * lits.size() * lits.size());
    }
  }

  size_t size() const { return vertices_.size(); }
  uint32_t degree(uint32_t vertex) const { return vertices_[vertex].degree; }
  bool removed(uint32_t vertex) const { return vertices_[vertex].removed; }

  void list_neighbours(uint32_t vertex, Vec<uint32_t>& out) {
    out.clear();
    for (uint32_t* at = &vertices_[vertex].first_link; *at != kNone;) {
      Link& link = links_[*at];
      if (removed(link.vertex)) {
        *at = link.next;
      } else {
        out.push_back(link.vertex);
        at = &link.next;
      }
    }
  }

  // How many edges eliminating the vertex would add.
  uint32_t fill(uint32_t vertex) {
    list_neighbours(vertex, scratch_);
    const size_t n = scratch_.size();
    uint32_t missing = 0;
    if (words_ && words_ <= n) {
      spend(10 + n * (3 + words_));
      return uint32_t(n * (n - 1) -
                      count_shared(matrix_.data(), words_, vertex, span_of(scratch_))) /
             2;
    }
    for (size_t a = 0; a < n; ++a)
      for (size_t b = 0; b < a; ++b) missing += !adjacent(scratch_[a], scratch_[b]);
    spend(10 + n * n * pair_ticks());
    return missing;
  }

  void eliminate(uint32_t vertex, Vec<uint32_t>& bag) {
    list_neighbours(vertex, bag);
    vertices_[vertex].removed = true;
    for (size_t a = 0; a < bag.size(); ++a) {
      --vertices_[bag[a]].degree;
      if (words_) matrix_[bag[a] * words_ + vertex / 64] ^= bit(vertex);
      for (size_t b = 0; b < a; ++b) connect(bag[a], bag[b]);
    }
    spend(40 + bag.size() * (20 + bag.size() * pair_ticks()));
  }

 private:
  static constexpr size_t kLargestMatrix = 4096;
  struct Vertex {
    uint32_t first_link = kNone, degree = 0;
    bool removed = false;
  };
  struct Link {
    uint32_t vertex, next;
  };

  static uint64_t bit(uint32_t vertex) { return uint64_t(1) << vertex % 64; }
  uint64_t pair_ticks() const { return words_ ? 1 : 8; }

  bool adjacent(uint32_t a, uint32_t b) const {
    if (words_) return matrix_[a * words_ + b / 64] & bit(b);
    const uint32_t edge[] = {std::min(a, b), std::max(a, b)};
    return edges_.find({edge, edge + 2}) != kNone;
  }

  void connect(uint32_t a, uint32_t b) {
    if (words_) {
      if (adjacent(a, b)) return;
      matrix_[a * words_ + b / 64] |= bit(b);
      matrix_[b * words_ + a / 64] |= bit(a);
    } else {
      const uint32_t edge[] = {std::min(a, b), std::max(a, b)};
      if (!edges_.intern({edge, edge + 2}).second) return;
    }
    link(a, b);
    link(b, a);
  }

  void link(uint32_t from, uint32_t to) {
    links_.push_back({to, vertices_[from].first_link});
    vertices_[from].first_link = uint32_t(links_.size() - 1);
    ++vertices_[from].degree;
  }

  Vec<Vertex> vertices_;
  Vec<Link> links_;
  size_t words_;
  Vec<uint64_t> matrix_;
  Interner edges_;
  Vec<uint32_t> scratch_;
};

// Vertices by score, each score a doubly linked ring, so that all operations take constant time.
class Queue {
 public:
  Queue(size_t vertices, uint32_t scores)
      : vertices_(uint32_t(vertices)), links_(vertices + scores) {
    for (uint32_t i = 0; i < links_.size(); ++i) links_[i] = {i, i};
  }
  void remove(uint32_t vertex) {
    const Links old = std::exchange(links_[vertex], {vertex, vertex});
    links_[old.before].after = old.after;
    links_[old.after].before = old.before;
  }
  void place(uint32_t vertex, uint32_t score, bool in_front) {
    remove(vertex);
    const uint32_t ring = std::min(vertices_ + score, uint32_t(links_.size() - 1));
    const uint32_t before = in_front ? ring : links_[ring].before, after = links_[before].after;
    links_[vertex] = {before, after};
    links_[before].after = links_[after].before = vertex;
    least_ = std::min(least_, ring);
  }
  uint32_t front() {
    while (links_[least_].after == least_) ++least_;
    return links_[least_].after;
  }

 private:
  struct Links {
    uint32_t before, after;
  };
  const uint32_t vertices_;
  Vec<Links> links_;
  uint32_t least_ = kNone;
};

enum class Rule { kDegree, kFill, kSweep };

class Greedy {
 public:
  Greedy(Graph graph, Rule rule, uint64_t seed)
      : graph_(std::move(graph)),
        rule_(rule),
        seed_(seed),
        queue_(graph_.size(),
               rule == Rule::kDegree ? std::min<uint32_t>(kWidestBag + 2, graph_.size()) : 512),
        touched_(rule == Rule::kSweep ? graph_.size() : 0) {
    for (uint32_t vertex = 0; vertex < graph_.size(); ++vertex) rescore(vertex);
    spend(20 * graph_.size() + 200);
  }

  // Gives up on passing `most_cells`.
  Order run(double most_cells) {
    Order order;
    order.vertices.reserve(graph_.size());
    order.bags.reserve(graph_.size(), 4 * graph_.size());
    Vec<uint32_t> bag;
    bag.reserve(kWidestBag);
    while (order.vertices.size() < graph_.size() && order.cells <= most_cells) {
      const uint32_t vertex = queue_.front();
      if (graph_.degree(vertex) > kWidestBag || is_hopeless(order, vertex)) break;
      queue_.remove(vertex);
      const bool advances = rule_ == Rule::kSweep && graph_.degree(vertex) > 2;
      graph_.eliminate(vertex, bag);
      for (uint32_t neighbour : bag) {
        if (advances) touched_[neighbour] = true;
        rescore(neighbour);
      }
      order.vertices.push_back(vertex);
      order.bags.add(bag);
      order.width = std::max(order.width, unsigned(bag.size()));
      order.cells += double(uint64_t(2) << bag.size());
    }
    if (order.vertices.size() < graph_.size()) append_rest(order);
    return order;
  }

 private:
  // Many vertices are left, and even the best has too large a bag. Going on would only add edges.
  bool is_hopeless(const Order& order, uint32_t best) const {
    const size_t left = graph_.size() - order.vertices.size();
    return left > kManyVertices && graph_.degree(best) > 16 &&
           std::ldexp(double(left), int(graph_.degree(best))) > kHopeless;
  }

  void rescore(uint32_t vertex) {
    queue_.place(vertex, score(vertex), seed_ && scramble(seed_++) % 2);
  }

  uint32_t score(uint32_t vertex) {
    const uint32_t degree = graph_.degree(vertex);
    if (rule_ == Rule::kDegree || degree <= 2) return degree;
    if (degree > kWidestBag) return 512;
    if (rule_ == Rule::kFill) return 3 + std::min(graph_.fill(vertex), 500u);
    // A sweep grows one region, and starts another only when that is used up.
    return touched_[vertex] ? degree : kWidestBag + degree;
  }

  void append_rest(Order& order) const {
    for (uint32_t vertex = 0; vertex < graph_.size(); ++vertex)
      if (!graph_.removed(vertex)) order.vertices.push_back(vertex);
    std::stable_sort(order.vertices.begin() + order.bags.size(), order.vertices.end(),
                     [&](uint32_t a, uint32_t b) { return graph_.degree(a) < graph_.degree(b); });
    order.cells = std::numeric_limits<double>::infinity();
  }

  Graph graph_;
  const Rule rule_;
  uint64_t seed_;  // breaks ties at random, unless 0
  Queue queue_;
  Vec<uint8_t> touched_;
};

}  // namespace

Order find_order(const Network& network, double patience, const Budget& budget,
                 double (*price)(const Order&)) {
  const uint64_t start = worker().ticks;
  const auto cost_of = [&](const Order& order) { return price ? price(order) : order.cells; };
  // An order with a price is of use only if the budget can pay it.
  const double most_cells = price ? budget.left() : std::numeric_limits<double>::infinity();
  Order best = Greedy(Graph(network), Rule::kDegree, 0).run(most_cells);
  double least = cost_of(best);
  const auto worth_more = [&] {
    return double(worker().ticks - start) < patience * std::min(least, kHopeless) &&
           budget.left() > 0;
  };
  if (!worth_more()) return best;
  const Graph graph(network);
  for (unsigned attempt = 0; attempt < (least < kHopeless ? kMostAttempts : 2) && worth_more();
       ++attempt) {
    const Rule rule = attempt % 2 ? Rule::kSweep : Rule::kFill;
    Order order = Greedy(graph, rule, uint64_t(attempt / 2) << 32).run(std::min(least, most_cells));
    if (const double cost = cost_of(order); cost < least) {
      best = std::move(order);
      least = cost;
    }
  }
  return best;
}

Vec<uint32_t> Order::positions() const {
  Vec<uint32_t> result(vertices.size());
  for (uint32_t i = 0; i < vertices.size(); ++i) result[vertices[i]] = i;
  return result;
}

}  // namespace probdb
