#include "circuits/bindings.hpp"

#include "circuits/evaluate.hpp"

namespace probdb {
namespace {

// A diagram and a batch of probabilities for it, as Python holds them.
struct Held {
  Held(const py::object& source, const py::array& present, const py::array& absent)
      : diagram{views.of<uint8_t>(source.attr("ops")), views.of<int32_t>(source.attr("labels")),
                views.of<int64_t>(source.attr("offsets")),
                views.of<int32_t>(source.attr("children")),
                views.of<int32_t>(source.attr("roots"))},
        batch{size_t(present.shape(0)), size_t(present.shape(1)), views.of<double>(present),
              views.of<double>(absent)} {
    if (batch.present.size() != batch.absent.size())
      throw py::value_error("the arrays differ in size");
  }

  Views views;
  Diagram diagram;
  Batch batch;
};

py::tuple to_arrays(RootValues& values) {
  return py::make_tuple(to_array(values.probabilities), to_array(values.complements),
                        to_array(values.errors));
}

py::tuple evaluate_roots(const py::object& source, const Limits& limits, const py::array& present,
                         const py::array& absent) {
  const Held held(source, present, absent);
  RootValues out = within(limits, [&] {
    held.diagram.check_structure(held.batch.variables);
    return evaluate(held.diagram, held.batch);
  });
  return to_arrays(out);
}

py::tuple differentiate_roots(const py::object& source, const Limits& limits,
                              const py::array& present, const py::array& absent,
                              const py::array& weights) {
  Held held(source, present, absent);
  const Span<double> each = held.views.of<double>(weights);
  if (!held.batch.members || held.diagram.roots.size() - each.size() > 1)
    throw py::value_error("the weights do not fit");
  Gradient out = within(limits, [&] {
    held.diagram.check_structure(held.batch.variables);
    return differentiate(held.diagram, held.batch, each);
  });
  return py::make_tuple(to_array(out.values), to_array(out.magnitudes), to_arrays(out.roots));
}

// Each step makes a column of nodes.
class Columns {
 public:
  explicit Columns(Limits limits) : limits_(std::move(limits)) {}

  py::array leaves(const py::object& source) {
    Views views;
    const Span<int32_t> variables = views.of<int32_t>(source);
    return column(variables.size(),
                  [&](size_t i) { return builder_.literal(uint32_t(variables[i]), true); });
  }

  // Node i is over the children whose parent is i, in their order.
  py::array gates(uint8_t code, size_t count, const py::object& parents, const py::object& children,
                  int32_t constant) {
    const Lists groups = grouped(count, parents, children);
    Vec<uint32_t> nodes;
    return column(count, [&, op = Op(code)](size_t i) {
      nodes.assign(groups[i].begin(), groups[i].end());
      if (op == Op::kNot) return builder_.negation(nodes.at(0));
      if (op == Op::kChoice) return builder_.choice(nodes.at(0), nodes.at(1), nodes.at(2));
      return op == Op::kSum ? builder_.sum(constant, nodes) : builder_.gate(op, nodes);
    });
  }

  // For each child, the OR or the sum of the others with its parent that come before it, after it
  // or both.
  py::array others(uint8_t code, size_t count, const py::object& parent_array,
                   const py::object& child_array, bool before, bool after) {
    Views views;
    const Span<int64_t> parents = views.of<int64_t>(parent_array);
    const Span<int32_t> children = views.of<int32_t>(child_array);
    require(parents.size() == children.size(), "the parents do not fit");
    Vec<int32_t> out = within(limits_, [&, op = Op(code)] {
      Vec<int32_t> nodes(children.size());
      for (bool backward : {false, true}) {
        if (!(backward ? after : before)) continue;
        Vec<uint32_t> so_far(count);
        for (size_t step = 0; step < nodes.size(); ++step) {
          const size_t i = backward ? nodes.size() - 1 - step : step;
          uint32_t& whole = so_far.at(size_t(parents[i]));
          nodes[i] = int32_t(builder_.gate(op, uint32_t(nodes[i]), whole));
          whole = builder_.gate(op, whole, uint32_t(children[i]));
          spend(30);
        }
      }
      return nodes;
    });
    return to_array(out);
  }

  py::tuple finish(const py::object& source) {
    Views views;
    const Span<int32_t> wanted = views.of<int32_t>(source);
    Vec<int32_t> roots(wanted.begin(), wanted.end());
    within(limits_, [&] { return builder_.finish(roots), 0; });
    return probdb::to_arrays(builder_, roots);
  }

 private:
  template <class Make>
  py::array column(size_t count, Make make) {
    Vec<int32_t> out = within(limits_, [&] {
      Vec<int32_t> nodes(count);
      for (size_t i = 0; i < count; ++i, spend(20)) nodes[i] = int32_t(make(i));
      return nodes;
    });
    return to_array(out);
  }

  Lists grouped(size_t count, const py::object& parent_array, const py::object& child_array) const {
    Views views;
    const Span<int64_t> parents = views.of<int64_t>(parent_array);
    const Span<int32_t> children = views.of<int32_t>(child_array);
    const auto is_stray = [&](int64_t parent) { return size_t(parent) >= count; };
    if (parents.size() != children.size() || std::any_of(parents.begin(), parents.end(), is_stray))
      throw py::value_error("the parents do not fit");
    return within(limits_, [&] {
      return Lists::grouped(count, [&](auto emit) {
        for (size_t i = 0; i < parents.size(); ++i)
          emit(uint32_t(parents[i]), uint32_t(children[i]));
      });
    });
  }

  const Limits limits_;
  DiagramBuilder builder_{false};
};

}  // namespace

py::tuple to_arrays(DiagramBuilder& finished, Vec<int32_t>& roots) {
  return py::make_tuple(to_array(finished.ops), to_array(finished.labels),
                        to_array(finished.offsets), to_array(finished.children), to_array(roots));
}

void bind_circuits(py::module_& module) {
  module.def("evaluate", evaluate_roots);
  module.def("differentiate", differentiate_roots);
  py::class_<Columns>(module, "DiagramBuilder")
      .def(py::init<Limits>())
      .def("leaves", &Columns::leaves)
      .def("gates", &Columns::gates)
      .def("others", &Columns::others)
      .def("finish", &Columns::finish);
}

}  // namespace probdb
