#include "exact/record.hpp"

#include "core/bits.hpp"

namespace probdb {
namespace {

// As in eliminate.cpp, bit i of a cell's index is the i-th vertex of the bag from the last to go.
class Recorder {
 public:
  Recorder(const Formula& formula, const Schedule& schedule, DiagramBuilder& builder)
      : formula_(formula),
        network_(schedule.network),
        order_(schedule.order),
        builder_(builder),
        positions_(order_.positions()),
        last_(uint32_t(positions_.size())),
        buckets_(last_ + 1),
        tables_(last_),
        bits_(last_) {
    for (uint32_t i = 0; i < network_.factors.size(); ++i)
      buckets_[earliest_literal(network_.factors[i], positions_)].push_back({0, 0, i, false});
  }

  uint32_t run(const std::function<void(double)>& report) {
    double cells = 0;
    for (uint32_t position = 0; position < last_; ++position) {
      const Span<uint32_t> bag = order_.bags[position];
      Vec<uint32_t> sorted(bag.begin(), bag.end());
      std::sort(sorted.begin(), sorted.end(),
                [&](uint32_t a, uint32_t b) { return positions_[a] > positions_[b]; });
      sorted.push_back(order_.vertices[position]);
      for (uint8_t bit = 0; bit < sorted.size(); ++bit) bits_[sorted[bit]] = bit;
      fill(position, size_t(1) << bag.size());
      const uint32_t variable = formula_.id(network_.nodes[sorted.back()]);
      Buffer<uint32_t>& table = tables_[position] = std::move(halves_[0]);
      for (size_t i = 0; i < table.size(); ++i)
        table[i] = builder_.decision(variable, table[i], halves_[1][i]);
      buckets_[earliest_vertex(bag, positions_)].push_back({0, 0, position, true});
      report((cells += 2 * double(table.size())) / order_.cells);
    }
    fill(last_, 1);
    return network_.accepted & 2 ? halves_[0][0] : builder_.negation(halves_[0][0]);
  }

 private:
  struct Input {
    uint64_t mask, value;
    uint32_t index;  // of a factor, or else the position that made a table
    bool is_table;
  };

  // The halves double only when an input needs another bit, so cells share their early nodes.
  void fill(uint32_t position, size_t size) {
    Vec<Input> inputs = std::move(buckets_[position]);
    for (Input& input : inputs) {
      for (uint32_t item :
           input.is_table ? order_.bags[input.index] : network_.factors[input.index]) {
        const uint64_t bit = uint64_t(1) << bits_[input.is_table ? item : node_of(item)];
        input.mask |= bit;
        if (!input.is_table && !is_negated(item)) input.value |= bit;
      }
    }
    // Sure terms go first among equals, since they leave nothing to record in their cells.
    const auto rank = [&](const Input& input) {
      return 2 * bit_length(input.mask & (size - 1)) + input.is_table;
    };
    std::stable_sort(inputs.begin(), inputs.end(),
                     [&](const Input& a, const Input& b) { return rank(a) < rank(b); });
    for (Buffer<uint32_t>& cells : halves_) cells.assign(1, 0);
    for (const Input& input : inputs) {
      grow(size_t(1) << bit_length(input.mask & (size - 1)));
      input.is_table ? add_table(input, size) : add_term(input, size);
      spend(30 + 20 * halves_[0].size());
    }
    grow(size);
  }

  void grow(size_t size) {
    for (Buffer<uint32_t>& cells : halves_) {
      size_t written = cells.size();
      for (cells.resize(size); written < size; written *= 2)
        std::copy_n(cells.begin(), written, cells.begin() + written);
    }
  }

  void add_term(const Input& input, size_t size) {
    const Lit condition = network_.effects[input.index].condition;
    const uint32_t id = condition == kTrue ? kNone : formula_.id(node_of(condition));
    Buffer<uint32_t>& cells = halves_[bool(input.value & size)];
    const size_t free = (cells.size() - 1) & ~input.mask;
    size_t rest = 0;
    do {
      uint32_t& cell = cells[rest | (input.value & (size - 1))];
      cell = id == kNone             ? 1
             : is_negated(condition) ? builder_.decision(id, 1, cell)
                                     : builder_.decision(id, cell, 1);
    } while ((rest = (rest - free) & free));
  }

  void add_table(const Input& input, size_t size) {
    const Buffer<uint32_t> table = std::move(tables_[input.index]);
    const size_t mask = input.mask & (size - 1), free = (halves_[0].size() - 1) & ~mask;
    for (bool present : {false, true}) {
      const uint32_t* source = table.data() + present * (table.size() / 2);
      size_t own = 0, rest = 0;
      do {
        do {
          uint32_t& cell = halves_[present][own | rest];
          cell = builder_.gate(Op::kOr, cell, *source);
        } while ((rest = (rest - free) & free));
        ++source;
      } while ((own = (own - mask) & mask));
    }
  }

  const Formula& formula_;
  const Network& network_;
  const Order& order_;
  DiagramBuilder& builder_;
  const Vec<uint32_t> positions_;
  const uint32_t last_;  // the bucket of whatever has no vertex left
  Vec<Vec<Input>> buckets_;
  Vec<Buffer<uint32_t>> tables_;  // by the position that made them
  Vec<uint8_t> bits_;
  Buffer<uint32_t> halves_[2];  // for each value of the bucket's own vertex
};

}  // namespace

bool is_recordable(const Network& network) {
  return network.flags == 1 && !std::count(network.nodes.begin(), network.nodes.end(), kNone);
}

uint32_t record_elimination(const Formula& formula, const Schedule& schedule,
                            DiagramBuilder& builder, const std::function<void(double)>& report) {
  worker().counts.width = std::max<uint64_t>(worker().counts.width, schedule.order.width);
  return Recorder(formula, schedule, builder).run(report);
}

}  // namespace probdb
