#include "compiling/compile.hpp"
#include "python.hpp"

namespace probdb {
namespace {

py::tuple compile_roots(const py::object& source, const Limits& limits, bool decisions_only) {
  const HeldLineage lineage(source);
  Monitor monitor(limits.seconds, limits.memory, limits.threads);
  Diagram out = supervise(monitor, limits.report, [&] {
    lineage.check_structure();
    return compile(lineage, decisions_only);
  });
  const py::tuple arrays =
      py::make_tuple(to_array(out.ops), to_array(out.variables), to_array(out.offsets),
                     to_array(out.children), to_array(out.roots));
  return py::make_tuple(arrays, to_dict(monitor.counts));
}

}  // namespace

void bind_compiling(py::module_& module) {
  module.def("compile", compile_roots, "lineage"_a, "limits"_a, "decisions_only"_a);
}

}  // namespace probdb
