#include "circuits/bindings.hpp"

#include "compiling/compile.hpp"
#include "recursion/acyclic.hpp"
#include "recursion/components.hpp"

namespace probdb {
namespace {

py::tuple compile_roots(const py::object& source, const Limits& limits, uint8_t kind, bool shares) {
  HeldLineage lineage(source);
  lineage.evidence = -1;
  Monitor monitor(limits.seconds, limits.memory, limits.threads);
  DiagramBuilder builder(shares);
  Vec<int32_t> roots = supervise(monitor, limits.report, [&] {
    lineage.check_structure();
    return compile(lineage, Kind(kind), builder);
  });
  return py::make_tuple(to_arrays(builder, roots), to_dict(monitor.counts));
}

py::tuple acyclic_gates(const py::object& source, const Limits& limits) {
  const HeldLineage lineage(source);
  WrittenLineage out = within(limits, [&] {
    lineage.check_structure();
    return *without_cycles(sort_components(lineage).view(), INFINITY);
  });
  return py::make_tuple(to_array(out.gates), to_array(out.offsets), to_array(out.children),
                        to_array(out.roots));
}

}  // namespace

void bind_compiling(py::module_& module) {
  module.def("compile", compile_roots, "lineage"_a, "limits"_a, "kind"_a, "shares"_a);
  module.def("without_cycles", acyclic_gates);
}

}  // namespace probdb
