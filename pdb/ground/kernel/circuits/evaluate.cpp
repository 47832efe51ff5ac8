#include "circuits/evaluate.hpp"

#include <array>
#include <cmath>

namespace probdb {
namespace {

constexpr double kRounding = 1e-14;  // the relative error that the terms of a sum may bring
constexpr size_t kNodesPerCheck = 1 << 14;

// The same node for several members of a batch, side by side for vector instructions. Only a SUM
// can lose digits, and a diagram without one is a third smaller without the bound on that.
template <size_t width, bool has_error>
struct alignas(8 * width) Lanes {  // so that no vector straddles two cache lines
  static constexpr size_t kWidth = width;
  std::array<double, width * (2 + has_error)> numbers;

  double yes(size_t i) const { return numbers[i]; }
  double no(size_t i) const { return numbers[width + i]; }
  double error(size_t i) const { return has_error ? numbers[2 * width + i] : 0; }
  void set(size_t i, double p, double q, double bound = 0) {
    numbers[i] = p;
    numbers[width + i] = q;
    if constexpr (has_error) numbers[2 * width + i] = bound;
  }

  static Lanes certain(bool holds) {
    Lanes value;
    for (size_t i = 0; i < width; ++i) value.set(i, holds, !holds);
    return value;
  }
  Lanes operator~() const {
    Lanes value;
    for (size_t i = 0; i < width; ++i) value.set(i, no(i), yes(i), error(i));
    return value;
  }
  // Any of them may be this one, since lanes are apart.
  void become_choice(const Lanes& test, const Lanes& a, const Lanes& b) {
    VECTORISE
    for (size_t i = 0; i < width; ++i) {
      const double p = test.yes(i), q = test.no(i);
      const double gap = std::min(a.yes(i) + b.yes(i), a.no(i) + b.no(i)) + a.error(i) + b.error(i);
      set(i, p * a.yes(i) + q * b.yes(i), p * a.no(i) + q * b.no(i),
          p * a.error(i) + q * b.error(i) + test.error(i) * gap);
    }
  }
  void become_either(const Lanes& a, const Lanes& b) {
    VECTORISE
    for (size_t i = 0; i < width; ++i)
      set(i, a.yes(i) + a.no(i) * b.yes(i), a.no(i) * b.no(i),
          a.no(i) * b.error(i) + a.error(i) * (b.no(i) + b.error(i)));
  }
};

using Single = Lanes<1, true>;

// Each term is a whole number and its smaller side, so that two terms near 1 cancel exactly.
template <class Value>
inline Value sum(int32_t constant, Span<int32_t> terms, const Value* values) {
  Value out;
  for (size_t i = 0; i < Value::kWidth; ++i) {
    double whole = constant, small = 0, size = 0, error = 0;
    for (int32_t term : terms) {
      const double yes = values[term].yes(i), no = values[term].no(i);
      whole += no < yes;
      small += no < yes ? -no : yes;
      size += std::min(yes, no);
      error += values[term].error(i);
    }
    const double yes = std::clamp(whole + small, 0.0, 1.0),
                 no = std::clamp(1 - whole - small, 0.0, 1.0);
    out.set(i, yes, no, error + kRounding * std::max(0.0, size - std::min(yes, no)));
  }
  return out;
}

// Where each node's value is kept. A batch reuses places, so that its values stay in the cache.
class Places {
 public:
  Places(const Diagram& diagram, bool reuses) : count(diagram.ops.size()), diagram_(diagram) {
    if (!reuses) return;
    // Backwards, a node takes a place at its last use and frees it where it is computed.
    places_.assign(std::exchange(count, 0), -1);
    children_.resize(diagram.children.size());
    Vec<int32_t> free;
    const auto place = [&](size_t node) {
      if (free.empty()) free.push_back(int32_t(count++));
      if (places_[node] < 0) places_[node] = free.back(), free.pop_back();
      return places_[node];
    };
    for (int32_t root : diagram.roots) place(root);
    for (size_t node = places_.size(); node-- > 0;) {
      free.push_back(place(node));
      for (const int32_t& child : diagram.children_of(node))
        children_[&child - diagram.children.first] = place(child);
    }
  }

  size_t of(size_t node) const { return places_.empty() ? node : places_[node]; }
  Span<int32_t> below(size_t node) const {
    const int32_t* all = places_.empty() ? diagram_.children.first : children_.data();
    return {all + diagram_.offsets[node], all + diagram_.offsets[node + 1]};
  }

  size_t count;

 private:
  const Diagram& diagram_;
  Vec<int32_t> places_, children_;
};

template <class Value>
ALSO_FOR("avx2") void pass_up(const Diagram& diagram, const Places& places, size_t first,
                              size_t last, const Value* variables, Value* values) {
  const auto always = Value::certain(true), never = ~always;
  for (size_t node = first; node < last; ++node) {
    const Span<int32_t> below = places.below(node);
    const Op op = Op(diagram.ops[node]);
    // Its place may be that of a child, so it is written only once they have all been read.
    Value& out = values[places.of(node)];
    if (op == Op::kDecision) {
      out.become_choice(variables[diagram.labels[node]], values[below[1]], values[below[0]]);
    } else if (op == Op::kOr && below.size() == 2) {  // the commonest gate, by far
      out.become_either(values[below[0]], values[below[1]]);
    } else if (op == Op::kAnd || op == Op::kOr) {
      const Value* rest = &(op == Op::kAnd ? always : never);
      Value partial;
      size_t left = below.size();
      if (left > 1) rest = &values[below[--left]];
      if (!left) out = *rest;
      for (; left--; rest = &partial)
        (left ? partial : out)
            .become_choice(values[below[left]], op == Op::kAnd ? *rest : always,
                           op == Op::kAnd ? never : *rest);
    } else if (op == Op::kChoice) {
      out.become_choice(values[below[0]], values[below[1]], values[below[2]]);
    } else if (op == Op::kXor || op == Op::kEquiv) {
      const Value other = op == Op::kXor ? ~values[below[1]] : values[below[1]];
      out.become_choice(values[below[0]], other, ~other);
    } else if (op == Op::kSum) {
      out = sum(diagram.labels[node], below, values);
    } else {
      out = op == Op::kNot ? ~values[below[0]] : op == Op::kTrue ? always : never;
    }
  }
}

// Fills `values`, and those rows of `out`, for the members from `first` on.
template <class Value>
void evaluate_some(const Diagram& diagram, const Places& places, const Batch& batch, size_t first,
                   Buffer<Value>& values, RootValues& out) {
  const size_t nodes = diagram.ops.size(), count = std::min(Value::kWidth, batch.members - first);
  values.resize(places.count + batch.variables);
  Value* variables = values.data() + places.count;
  for (size_t id = 0; id < batch.variables; ++id)
    for (size_t i = 0; i < Value::kWidth; ++i) {
      const size_t at = (first + std::min(i, count - 1)) * batch.variables + id;
      variables[id].set(i, batch.present[at], batch.absent[at]);
    }
  for (size_t node = 0; node < nodes; node += kNodesPerCheck) {
    spend(10 * kNodesPerCheck);
    pass_up(diagram, places, node, std::min(nodes, node + kNodesPerCheck), variables,
            values.data());
  }
  for (size_t root = 0; root < diagram.roots.size(); ++root)
    for (size_t i = 0; i < count; ++i) {
      const Value& value = values[places.of(diagram.roots[root])];
      const size_t at = (first + i) * diagram.roots.size() + root;
      const double total = value.yes(i) + value.no(i);  // so that rounding cannot pass 1
      out.probabilities[at] = value.yes(i) / total;
      out.complements[at] = value.no(i) / total;
      out.errors[at] = value.error(i);
    }
}

RootValues room_for(size_t size) {
  return {Vec<double>(size), Vec<double>(size), Vec<double>(size)};
}

template <class Value>
RootValues evaluate_all(const Diagram& diagram, const Batch& batch) {
  RootValues out = room_for(batch.members * diagram.roots.size());
  const Places places(diagram, Value::kWidth > 1);
  std::vector<Buffer<Value>> memories(worker().monitor.threads);
  parallel_for((batch.members + Value::kWidth - 1) / Value::kWidth, worker().monitor.threads,
               [&](size_t i, unsigned thread) {
                 evaluate_some(diagram, places, batch, i * Value::kWidth, memories[thread], out);
               });
  return out;
}

struct Adjoint {
  double value = 0, magnitude = 0;

  // The factor is a difference, of two numbers that are not negative.
  void add(Adjoint from, double gain, double loss = 0) {
    value += from.value * (gain - loss);
    magnitude += from.magnitude * (gain + loss);
  }
};

}  // namespace

RootValues evaluate(const Diagram& diagram, const Batch& batch) {
  if (batch.members <= 2) return evaluate_all<Single>(diagram, batch);
  const bool has_sums = std::count(diagram.ops.begin(), diagram.ops.end(), uint8_t(Op::kSum));
  return has_sums ? evaluate_all<Lanes<4, true>>(diagram, batch)
                  : evaluate_all<Lanes<8, false>>(diagram, batch);
}

Gradient differentiate(const Diagram& diagram, const Batch& batch, Span<double> weights) {
  const size_t nodes = diagram.ops.size();
  Buffer<Single> values;
  Gradient out{{}, {}, room_for(diagram.roots.size())};
  evaluate_some(diagram, Places(diagram, false), batch, 0, values, out.roots);
  Vec<Adjoint> adjoints(values.size());  // as there, the variables follow the nodes
  const bool divides = weights.size() < diagram.roots.size();
  const double divisor = divides ? out.roots.probabilities.back() : 1;
  for (size_t i = 0; i < weights.size(); ++i) {
    const Adjoint weight{weights[i] / divisor, std::abs(weights[i]) / divisor};
    adjoints[diagram.roots[i]].add(weight, 1);
    if (divides)
      adjoints[diagram.roots[weights.size()]].add(weight, 0, out.roots.probabilities[i] / divisor);
  }

  Vec<double> before;
  for (size_t node = nodes; node-- > 0;) {
    if (node % kNodesPerCheck == 0) spend(20 * kNodesPerCheck);
    const Adjoint own = adjoints[node];
    const Span<int32_t> below = diagram.children_of(node);
    const auto choose = [&](size_t test, size_t then, size_t otherwise) {
      const Single &a = values[then], &b = values[otherwise];
      adjoints[test].add(own, a.yes(0) * b.no(0), a.no(0) * b.yes(0));
      adjoints[then].add(own, values[test].yes(0));
      adjoints[otherwise].add(own, values[test].no(0));
    };
    switch (const Op op = Op(diagram.ops[node])) {
      case Op::kDecision:
        choose(nodes + diagram.labels[node], below[1], below[0]);
        break;
      case Op::kChoice:
        choose(below[0], below[1], below[2]);
        break;
      case Op::kNot:
        adjoints[below[0]].add(own, 0, 1);
        break;
      case Op::kSum:
        for (int32_t child : below) adjoints[child].add(own, 1);
        break;
      case Op::kXor:
      case Op::kEquiv:
        for (int side : {0, 1}) {
          const Single other = op == Op::kXor ? ~values[below[!side]] : values[below[!side]];
          adjoints[below[side]].add(own, other.yes(0), other.no(0));
        }
        break;
      default: {  // a child matters where none of the others decides; nothing is divided
        const auto passes = [&](size_t i) {
          return op == Op::kAnd ? values[below[i]].yes(0) : values[below[i]].no(0);
        };
        if (before.size() < below.size()) before.resize(below.size());
        double product = 1;
        for (size_t i = 0; i < below.size(); ++i) product = (before[i] = product) * passes(i);
        product = 1;
        for (size_t i = below.size(); i-- > 0; product *= passes(i))
          adjoints[below[i]].add(own, before[i] * product);
      }
    }
  }
  for (size_t id = nodes; id < adjoints.size(); ++id) {
    out.values.push_back(adjoints[id].value);
    out.magnitudes.push_back(adjoints[id].magnitude);
  }
  return out;
}

}  // namespace probdb
