#include "recursion/reachability.hpp"

namespace probdb {

// Gates this close to the variables are taken for links, which unrelated facts may share.
constexpr uint8_t kLinkHeight = 3;

Lists related_roots(const Lineage& program) {
  Vec<uint32_t> leaders = indices(program.nodes());
  const auto leader_of = [&](uint32_t node) {
    while (leaders[node] != node) node = leaders[node] = leaders[leaders[node]];
    return node;
  };
  Vec<uint8_t> heights(program.nodes(), kLinkHeight + 1);
  std::fill_n(heights.begin(), program.variables(), 0);
  for (uint32_t gate = program.variables(); gate < program.nodes(); ++gate) {
    uint8_t height = 0;
    for (int32_t child : program.children_of(gate)) {
      height = std::max(height, heights[child]);
      if (heights[child] > kLinkHeight) leaders[leader_of(child)] = leader_of(gate);
    }
    heights[gate] = uint8_t(std::min(height + !program.is(gate, Lineage::kNot), kLinkHeight + 1));
  }
  spend(10 * program.children.size());
  // An earlier node depends on less, and so is the likelier to be feasible alone.
  Vec<uint32_t> places = indices(program.roots.size());
  std::stable_sort(places.begin(), places.end(),
                   [&](uint32_t a, uint32_t b) { return program.roots[a] < program.roots[b]; });
  Interner groups;
  Vec<uint32_t> group_of;
  for (uint32_t place : places) {
    const uint32_t leader = leader_of(program.roots[place]);
    group_of.push_back(groups.intern({&leader, &leader + 1}).first);
  }
  return Lists::grouped(groups.lists.size(), [&](auto emit) {
    for (size_t i = 0; i < places.size(); ++i) emit(group_of[i], places[i]);
  });
}

}  // namespace probdb
