#include "exact/eliminate.hpp"

#include "core/bits.hpp"

namespace probdb {
namespace {

constexpr unsigned kBlockBits = 8;  // tables are multiplied in blocks that stay in the cache

// The bits of x that the mask selects, packed together.
size_t pack_bits(uint64_t x, uint64_t mask) {
  size_t packed = 0;
  for (size_t bit = 1; mask; mask &= mask - 1, bit *= 2)
    if (x & mask & -mask) packed |= bit;
  return packed;
}

// A view of one plane of cells for each setting of the flags. Planes that are not live hold zeros.
template <class Number>
struct Planes {
  Number* cells;
  size_t stride;
  uint64_t live;

  Number* operator[](unsigned setting) const { return cells + setting * stride; }
  Planes from(size_t cell) const { return {cells + cell, stride, live}; }
};

template <class Visit>
void for_each_descending(uint64_t settings, Visit visit) {
  for (unsigned s; settings; settings ^= uint64_t(1) << s) visit(s = bit_length(settings) - 1);
}

// The live planes of a product: a flag is raised if either side raises it.
uint64_t joined(uint64_t a, uint64_t b) {
  uint64_t live = 0;
  for_each_descending(a, [&](unsigned s) {
    for_each_descending(b, [&](unsigned t) { live |= uint64_t(1) << (s | t); });
  });
  return live;
}

// In place: mass only moves to higher planes, and those have been done by then.
template <class Number>
ALSO_FOR("avx2") void multiply(Planes<Number> a, Planes<Number> b, size_t n) {
  if ((a.live | b.live) == 3) {
    Number* __restrict a0 = a[0], * __restrict a1 = a[1];
    const Number *b0 = b[0], *b1 = b[1];
    for (size_t i = 0; i < n; ++i) {
      a1[i] = a1[i] * (b0[i] + b1[i]) + a0[i] * b1[i];
      a0[i] *= b0[i];
    }
    return;
  }
  for (unsigned s = bit_length(a.live); s-- > 0;) {
    if (!(a.live >> s & 1)) continue;
    for (uint64_t rest = b.live & ~uint64_t(1); rest; rest &= rest - 1) {
      const unsigned t = bit_length(rest & -rest) - 1;
      if ((s | t) == s) continue;
      Number* __restrict to = a[s | t];
      for (size_t i = 0; i < n; ++i) to[i] += a[s][i] * b[t][i];
    }
    Number* __restrict own = a[s];
    Number stays[1 << kBlockBits];
    std::copy_n(b[0], n, stays);
    for (unsigned t = s; t; t = (t - 1) & s)
      if (b.live >> t & 1)
        for (size_t i = 0; i < n; ++i) stays[i] += b[t][i];
    for (size_t i = 0; i < n; ++i) own[i] *= stays[i];
  }
}

// Among the n cells whose index has `value` under `mask`, moves a share from one plane to another.
template <class Number>
ALSO_FOR("avx2") void move_share(Number* __restrict from, Number* __restrict to, size_t n,
                                 size_t mask, size_t value, Bernoulli<Number> share) {
  const size_t run = mask ? mask & -mask : n, free = (n - 1) & ~mask & ~(run - 1);
  size_t rest = 0;
  do {
    for (size_t i = rest | value, end = i + run; i < end; ++i) {
      if (to) to[i] += from[i] * share.yes;
      from[i] *= share.no;
    }
  } while ((rest = (rest - free) & free));
}

template <class Number>
ALSO_FOR("avx2") void sum_out(Number* __restrict absent, const Number* present, size_t n,
                              Bernoulli<Number> weight) {
  for (size_t i = 0; i < n; ++i) absent[i] = absent[i] * weight.no + present[i] * weight.yes;
}

// Bit i of a cell's index is the i-th vertex of the bag, counted from the last to be eliminated.
// So a bucket's own vertex is always the top bit of the tables that it receives.
template <class Number>
class Eliminator {
 public:
  Eliminator(const Formula& formula, const Weights& weights, const Schedule& schedule)
      : formula_(formula),
        weights_(weights),
        network_(schedule.network),
        order_(schedule.order),
        planes_(1u << network_.flags),
        last_(uint32_t(order_.vertices.size())),
        positions_(order_.positions()),
        bits_(last_),
        first_table_(last_ + 1, kNone),
        gathered_(size_t(planes_) << std::min(kBlockBits, order_.width)) {
    factors_ = Lists::grouped(last_ + 1, [&](auto emit) {
      for (uint32_t i = 0; i < network_.factors.size(); ++i)
        emit(earliest_literal(network_.factors[i], positions_), i);
    });
  }

  Chance run() {
    for (uint32_t position = 0; position < last_; ++position) eliminate(position);
    fill_bucket(last_, 0);
    Chance result{0, 0};
    for (unsigned s = 0; s < planes_; ++s)
      (network_.accepted >> s & 1 ? result.yes : result.no) += halves_[0][s];
    return result;
  }

 private:
  struct Table {
    Buffer<Number> cells;
    uint64_t live;
    uint32_t source, next;  // the position that made it; the next table in the same bucket
  };
  // A factor or a table, placed among the bits of the current bag.
  struct Input {
    uint64_t mask, value;
    uint32_t index;
    bool is_table;
  };

  static Bernoulli<Number> converted(Chance chance) {
    return {Number(chance.yes), Number(chance.no)};
  }
  Planes<Number> half(bool present) {
    return {halves_[present].data(), size_t(1) << width_, live_};
  }

  void eliminate(uint32_t position) {
    const uint32_t vertex = order_.vertices[position], node = network_.nodes[vertex];
    bag_.assign(order_.bags[position].begin(), order_.bags[position].end());
    std::sort(bag_.begin(), bag_.end(),
              [&](uint32_t a, uint32_t b) { return positions_[a] > positions_[b]; });
    for (uint32_t bit = 0; bit < bag_.size(); ++bit) bits_[bag_[bit]] = uint8_t(bit);
    bits_[vertex] = uint8_t(bag_.size());
    fill_bucket(position, unsigned(bag_.size()));
    const Chance weight = node == kNone ? Chance{1, 1} : weights_[formula_.id(node)];
    sum_out(halves_[0].data(), halves_[1].data(), halves_[0].size(), converted(weight));
    send(position, bag_.empty() ? last_ : positions_[bag_.back()]);
  }

  // Leaves the bucket's product in halves_, one for each value of its vertex. The product starts
  // as one cell and doubles only when an input needs another bit, so most inputs meet it small.
  void fill_bucket(uint32_t position, unsigned width) {
    width_ = width;
    live_ = 1;
    const size_t own_bit = size_t(1) << width;
    for (Buffer<Number>& cells : halves_) {
      if (cells.capacity() < planes_ * own_bit) cells = take_spare(planes_ * own_bit);
      cells.resize(planes_ * own_bit);
      for (unsigned s = 0; s < planes_; ++s) cells[s * own_bit] = s == 0;
    }
    collect_inputs(position);
    std::sort(inputs_.begin(), inputs_.end(), [&](const Input& a, const Input& b) {
      return (a.mask & ~own_bit) < (b.mask & ~own_bit);
    });
    size_t written = 1;
    for (const Input& input : inputs_) {
      grow(written, size_t(1) << bit_length(input.mask & ~own_bit));
      if (input.is_table)
        apply_table(input, written);
      else
        apply_factor(input, written);
      spend(30 + written * planes_ / 2);
    }
    grow(written, own_bit);
  }

  void collect_inputs(uint32_t position) {
    inputs_.clear();
    for (uint32_t factor : factors_[position]) {
      Input& input = inputs_.emplace_back(Input{0, 0, factor, false});
      for (Lit lit : network_.factors[factor]) {
        input.mask |= uint64_t(1) << bits_[node_of(lit)];
        input.value |= uint64_t(!is_negated(lit)) << bits_[node_of(lit)];
      }
    }
    for (uint32_t table = first_table_[position]; table != kNone; table = tables_[table].next) {
      Input& input = inputs_.emplace_back(Input{0, 0, table, true});
      for (uint32_t vertex : order_.bags[tables_[table].source])
        input.mask |= uint64_t(1) << bits_[vertex];
    }
  }

  void grow(size_t& written, size_t wanted) {
    for (; written < wanted; written *= 2)
      for (bool present : {false, true})
        for (unsigned s = 0; s < planes_; ++s) {
          Number* plane = half(present)[s];
          if (written > 4)
            std::copy_n(plane, written, plane + written);
          else
            for (size_t i = 0; i < 4; ++i) plane[written + i % written] = plane[i % written];
        }
  }

  void apply_factor(const Input& input, size_t n) {
    const auto [own_flags, condition] = network_.effects[input.index];
    const auto flags = own_flags;  // in C++17, a lambda cannot capture a structured binding
    const Bernoulli<Number> share = condition == kTrue
                                        ? Bernoulli<Number>::certain(true)
                                        : converted(formula_.chance(condition, weights_));
    const Planes<Number> planes = half(input.value >> width_);
    for_each_descending(planes.live, [&](unsigned s) {
      if (flags && (s | flags) == s) return;
      move_share(planes[s], flags ? planes[s | flags] : nullptr, n, input.mask & (n - 1),
                 input.value & (n - 1), share);
      live_ |= uint64_t(1) << (s | flags);
    });
  }

  void apply_table(const Input& input, size_t n) {
    Table& table = tables_[input.index];
    const size_t stride = table.cells.size() / planes_, mask = input.mask & (n - 1);
    const size_t block = std::min(n, size_t(1) << kBlockBits);
    const bool contiguous = (mask & (block - 1)) == block - 1;
    uint8_t offsets[1 << kBlockBits];
    if (!contiguous) list_offsets(mask, block, offsets);
    for (bool present : {false, true}) {
      size_t previous = SIZE_MAX;
      for (size_t first = 0; first < n; first += block) {
        const size_t start = present * (stride / 2) + pack_bits(first, mask);
        Planes<Number> source{table.cells.data() + start, stride, table.live};
        if (!contiguous) {
          if (start != std::exchange(previous, start)) gather(source, offsets, block);
          source = {gathered_.data(), block, table.live};
        }
        multiply(half(present).from(first), source, block);
      }
    }
    live_ = joined(live_, table.live);
    unused_.push_back(input.index);
  }

  static void list_offsets(size_t mask, size_t block, uint8_t* offsets) {
    offsets[0] = 0;
    for (size_t bit = 1, step = 1; bit < block; bit *= 2) {
      for (size_t i = 0; i < bit; ++i)
        offsets[bit + i] = uint8_t(offsets[i] + (mask & bit ? step : 0));
      if (mask & bit) step *= 2;
    }
  }

  void gather(Planes<Number> source, const uint8_t* offsets, size_t block) {
    for_each_descending(source.live | 3, [&](unsigned s) {
      for (size_t i = 0; i < block; ++i) gathered_[s * block + i] = source[s][offsets[i]];
    });
  }

  // Hands the result on to a later bucket. If the table that arrived there last is over the same
  // vertices, the two are multiplied now, so that they do not pile up.
  void send(uint32_t position, uint32_t target) {
    const uint32_t waiting = first_table_[target];
    const size_t n = size_t(1) << width_;
    if (waiting != kNone && has_current_bag(tables_[waiting].source)) {
      Table& table = tables_[waiting];
      const size_t block = std::min(n, size_t(1) << kBlockBits);
      for (size_t first = 0; first < n; first += block)
        multiply(Planes<Number>{table.cells.data() + first, n, table.live}, half(false).from(first),
                 block);
      table.live = joined(table.live, live_);
      return;
    }
    if (unused_.empty()) {
      unused_.push_back(uint32_t(tables_.size()));
      tables_.emplace_back();
    }
    Table& table = tables_[first_table_[target] = unused_.back()];
    unused_.pop_back();
    table.cells.swap(halves_[0]);
    table = {std::move(table.cells), live_, position, waiting};
  }

  bool has_current_bag(uint32_t position) const {
    const Span<uint32_t> bag = order_.bags[position];
    return bag.size() == width_ && std::all_of(bag.begin(), bag.end(), [&](uint32_t vertex) {
             return bits_[vertex] < width_ && bag_[bits_[vertex]] == vertex;
           });
  }

  // Reuses a spent table's memory if one is large enough, and frees those that are not.
  Buffer<Number> take_spare(size_t size) {
    for (size_t i = unused_.size(); i > 0 && i + 4 > unused_.size(); --i) {
      Buffer<Number> spare = std::move(tables_[unused_[i - 1]].cells);
      if (spare.capacity() >= size) return spare;
    }
    return Buffer<Number>(std::max<size_t>(size, 32));
  }

  const Formula& formula_;
  const Weights& weights_;
  const Network& network_;
  const Order& order_;
  const unsigned planes_;
  const uint32_t last_;  // the bucket of whatever has no vertex left
  const Vec<uint32_t> positions_;
  Lists factors_;  // by bucket
  Vec<uint8_t> bits_;
  Vec<uint32_t> first_table_, unused_, bag_;
  Vec<Table> tables_;
  Vec<Input> inputs_;
  Buffer<Number> halves_[2], gathered_;
  unsigned width_ = 0;
  uint64_t live_ = 1;
};

}  // namespace

Schedule::Schedule(const Formula& formula, const Budget& budget)
    : network(make_network(formula, true)) {
  const double ticks_per_cell = 1 + std::pow(4, network.flags) / 8;
  order = find_order(network, ticks_per_cell / 5, budget);
  ticks =
      ticks_per_cell * (order.cells + 20 * double(network.factors.size() + order.vertices.size()));
}

double Schedule::bytes() const {
  if (!order.complete()) return ticks;
  const Vec<uint32_t> positions = order.positions();
  Vec<double> waiting(positions.size() + 1);
  double held = 0, peak = 0;
  for (size_t position = 0; position < positions.size(); ++position) {
    const uint32_t target = earliest_vertex(order.bags[position], positions);
    const double cells = std::ldexp(1, int(order.bags[position].size()));
    peak = std::max(peak, held + 2 * cells);
    held += cells - waiting[position];
    waiting[target] += cells;
  }
  return std::ldexp(peak * sizeof(double), int(network.flags));
}

Chance eliminate(const Formula& formula, const Weights& weights, const Schedule& schedule,
                 bool unlimited_range) {
  worker().counts.width = std::max<uint64_t>(worker().counts.width, schedule.order.width);
  const Chance result = Eliminator<double>(formula, weights, schedule).run();
  if (!unlimited_range || 1e-290 < std::min(result.yes, result.no)) return result;
  return Eliminator<Wide>(formula, weights, schedule).run();
}

}  // namespace probdb
