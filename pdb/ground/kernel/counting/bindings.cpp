#include "counting/count.hpp"
#include "counting/evidence.hpp"
#include "python.hpp"
#include "recursion/count.hpp"

namespace probdb {
namespace {

py::tuple count_roots(const py::object& source, const Limits& limits, double epsilon, double margin,
                      double delta, uint64_t seed, bool sampling_only, size_t top,
                      double threshold) {
  const HeldLineage lineage(source);
  const Request request{
      {epsilon, margin}, delta, seed, sampling_only, std::min(top, lineage.roots.size()),
      threshold};
  Monitor monitor(limits.seconds, limits.memory, limits.threads);
  Estimates out = supervise(monitor, limits.report, [&] {
    lineage.check_structure();
    lineage.check_probabilities();
    return lineage.is_recursive ? count_program(lineage, request) : count(lineage, request);
  });
  const py::tuple arrays = py::make_tuple(to_array(out.probabilities), to_array(out.lows),
                                          to_array(out.highs), to_array(out.states));
  return py::make_tuple(arrays, out.limit,
                        py::make_tuple(out.feasible.epsilon, out.feasible.margin),
                        to_dict(monitor.counts));
}

}  // namespace

void bind_counting(py::module_& module) {
  py::register_exception<ImpossibleEvidence>(module, "ImpossibleEvidence");
  module.def("count", count_roots, "lineage"_a, "limits"_a, "epsilon"_a, "margin"_a, "delta"_a,
             "seed"_a, "sampling_only"_a, "top"_a, "threshold"_a);
}

}  // namespace probdb
