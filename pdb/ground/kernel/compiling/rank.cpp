#include "compiling/rank.hpp"

#include "exact/order.hpp"

namespace probdb {
namespace {

constexpr double kPatience = 100, kMostTicks = 3e7;

// The tree is over positions in the order, below one more that stands for no vertex.
class Ranker {
 public:
  explicit Ranker(const Formula& formula)
      : network(make_network(formula, false)),
        order(find_order(network, kPatience, Budget(kMostTicks))),
        top_(uint32_t(order.vertices.size())),
        sizes_(top_ + 1, 1),
        heights_(top_ + 1),
        taken_(top_),
        cut_(top_ + 1) {
    const Vec<uint32_t> positions = order.positions();
    for (uint32_t position = 0; position < top_; ++position) {
      const uint32_t parent = position < order.bags.size()
                                  ? earliest_vertex(order.bags[position], positions)
                                  : position + 1;
      parents_.push_back(parent);
      sizes_[parent] += sizes_[position];
      heights_[parent] = std::max(heights_[parent], heights_[position] + 1);
    }
    children_ = Lists::grouped(top_ + 1, [&](auto emit) {
      for (uint32_t position = 0; position < top_; ++position) emit(parents_[position], position);
    });
  }

  // Halving leaves a cut on both sides of a piece, which about squares the number of its cases.
  bool is_long_chain() const {
    return order.complete() && network.flags == 1 && heights_[top_] > 32 + std::pow(4, order.width);
  }

  Vec<uint32_t> rank(bool halve) {
    for (Vec<uint32_t> pieces{top_}; !pieces.empty();) {
      const uint32_t root = pieces.back(), cut = halve ? centre(root) : root;
      if (cut == root) pieces.pop_back();
      for (uint32_t above = cut; above != root;) sizes_[above = parents_[above]] -= sizes_[cut];
      cut_[cut] = true;
      if (cut < order.bags.size())
        for (uint32_t vertex : order.bags[cut]) take(vertex);
      if (cut < top_) take(order.vertices[cut]);
      const size_t first = pieces.size();
      for (uint32_t child : children_[cut])
        if (!cut_[child]) pieces.push_back(child);
      std::sort(pieces.begin() + first, pieces.end(),
                [&](uint32_t a, uint32_t b) { return sizes_[a] > sizes_[b]; });
      spend(50);
    }
    return std::move(ranked_);
  }

  const Network network;
  const Order order;

 private:
  uint32_t centre(uint32_t root) const {
    for (uint32_t at = root;;) {
      const Span<uint32_t> below = children_[at];
      const auto heavy = std::find_if(below.begin(), below.end(), [&](uint32_t child) {
        return !cut_[child] && 2 * sizes_[child] > sizes_[root];
      });
      if (heavy == below.end()) return at;
      at = *heavy;
    }
  }

  void take(uint32_t vertex) {
    if (!std::exchange(taken_[vertex], true) && network.nodes[vertex] != kNone)
      ranked_.push_back(network.nodes[vertex]);
  }

  const uint32_t top_;
  Vec<uint32_t> parents_, sizes_, heights_, ranked_;
  Lists children_;
  Vec<uint8_t> taken_, cut_;
};

}  // namespace

Vec<uint32_t> rank_variables(const Formula& formula, bool halve) {
  Ranker ranker(formula);
  worker().counts.width = std::max<uint64_t>(worker().counts.width, ranker.order.width);
  return ranker.rank(halve && ranker.is_long_chain());
}

}  // namespace probdb
