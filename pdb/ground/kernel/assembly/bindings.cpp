#include <pybind11/stl.h>

#include "assembly/builder.hpp"
#include "python.hpp"

namespace probdb {
namespace {

// The builder, with the limits under which each of its steps runs.
class Builder {
 public:
  Builder(Limits limits, bool fold_certain) : limits_(std::move(limits)), builder_(fold_certain) {}

  py::array add_rows(int table, const py::object& ids, const py::object& present,
                     const py::object& absent, const py::object& blocks) {
    Views views;
    const auto rows = views.of<int64_t>(ids), groups = views.of<int64_t>(blocks);
    const auto yes = views.of<double>(present), no = views.of<double>(absent);
    auto nodes = within(limits_, [&] { return builder_.add_rows(table, rows, yes, no, groups); });
    return to_array(nodes);
  }

  py::tuple add_terms(const py::list& keys, const py::list& inputs,
                      const std::vector<std::pair<int, uint32_t>>& code) {
    Views views;
    const Vec<Span<int64_t>> columns = views.of_each<int64_t>(keys);
    const Vec<Span<int32_t>> nodes = views.of_each<int32_t>(inputs);
    Vec<LineageBuilder::Step> wire;
    for (const auto& [gate, count] : code) wire.push_back({gate, count});
    auto groups = within(limits_, [&] { return builder_.add_terms(columns, nodes, wire); });
    return py::make_tuple(to_array(groups.nodes), to_array(groups.terms));
  }

  py::array either(const py::list& options) {
    Views views;
    LineageBuilder::Nodes nodes = builder_.either(views.of_each<int32_t>(options));
    return to_array(nodes);
  }

  int32_t gate(int kind, const std::vector<int32_t>& children) {
    LineageBuilder::Nodes stack(children.begin(), children.end());
    return builder_.gate(Lineage::Gate(kind), stack, 0);
  }

  py::array choices(int table, const py::object& groups, const py::object& masses) {
    Views views;
    const auto owners = views.of<int64_t>(groups);
    const auto chances = views.of<double>(masses);
    auto nodes = within(limits_, [&] { return builder_.choices(table, owners, chances); });
    return to_array(nodes);
  }

  py::array reserve(size_t count) {
    LineageBuilder::Nodes nodes = builder_.reserve(count);
    return to_array(nodes);
  }

  void define(const py::object& reserved, const py::list& options) {
    Views views;
    builder_.define(views.of<int32_t>(reserved), views.of_each<int32_t>(options));
  }

  py::tuple finish(const py::object& roots) {
    Views views;
    const Span<int32_t> wanted = views.of<int32_t>(roots);
    LineageBuilder::Built out = within(limits_, [&] { return builder_.finish(wanted); });
    py::dict rows;
    for (auto& [table, ids] : out.rows) rows[py::int_(table)] = to_array(ids);
    return py::make_tuple(
        rows, to_array(out.blocks),
        py::make_tuple(to_array(out.probabilities), to_array(out.complements), to_array(out.gates),
                       to_array(out.offsets), to_array(out.children)),
        to_array(out.roots));
  }

 private:
  const Limits limits_;
  LineageBuilder builder_;
};

}  // namespace

void bind_assembly(py::module_& module) {
  py::class_<Builder>(module, "LineageBuilder")
      .def(py::init<Limits, bool>())
      .def("add_rows", &Builder::add_rows)
      .def("add_terms", &Builder::add_terms)
      .def("either", &Builder::either)
      .def("gate", &Builder::gate)
      .def("choices", &Builder::choices)
      .def("reserve", &Builder::reserve)
      .def("define", &Builder::define)
      .def("finish", &Builder::finish);
}

}  // namespace probdb
