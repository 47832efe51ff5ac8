// The Python module. Each folder that Python calls into has a bindings.cpp of its own.
//
//   core/         limits, threads, flat lists, and probabilities that keep their digits
//   assembly/     the engine's terms, put together as a lineage
//   formulas/     lineage, the formula of one answer, and rewrites of it
//   circuits/     diagrams: building, evaluating and differentiating them
//   exact/        DPLL search with a component cache; variable elimination
//   approximate/  bounds and sampling
//   counting/     chooses among those methods for each answer; read counting/count.hpp first
//   recursion/    the same for ground programs, which have cycles; read recursion/count.hpp first
//   aggregates/   distributions of counts, sums and extremes; read distributions.hpp first
//   compiling/    knowledge compilation
#include "python.hpp"

namespace probdb {

void bind_aggregates(py::module_& module);
void bind_assembly(py::module_& module);
void bind_circuits(py::module_& module);
void bind_counting(py::module_& module);
void bind_compiling(py::module_& module);

}  // namespace probdb

PYBIND11_MODULE(_kernel, module) {
  using namespace probdb;
  py::class_<Limits>(module, "Limits")
      .def(py::init<double, double, unsigned, py::object>(), "seconds"_a, "memory"_a, "threads"_a,
           "report"_a);
  bind_aggregates(module);
  bind_assembly(module);
  bind_circuits(module);
  bind_counting(module);
  bind_compiling(module);
}
