#include <pybind11/stl.h>

#include "aggregates/distributions.hpp"
#include "python.hpp"

namespace probdb {
namespace {

// The fields are those of states.py.
py::tuple distributions_of(const py::object& source, const Limits& limits, const py::object& groups,
                           size_t count, const py::list& fields, const py::object& amounts) {
  const HeldLineage lineage(source);
  Views views;
  Rows rows{views.of<int64_t>(groups), {}, views.of<double>(amounts)};
  for (const py::handle field : fields) {
    rows.fields.push_back(
        {views.of<int64_t>(field.attr("weights")), field.attr("is_greatest").cast<bool>(),
         views.of<int64_t>(field.attr("cuts")),
         field.attr("ceiling").cast<std::optional<int64_t>>().value_or(INT64_MAX)});
  }
  if (fields.size() == 0 || fields.size() > kMostFields) throw py::value_error("bad fields");
  try {
    Outcomes out = within(limits, [&] { return distributions(lineage, rows, count); });
    return py::make_tuple(to_array(out.groups), to_array(out.states), to_array(out.has_rows),
                          to_array(out.masses), to_array(out.means), to_array(out.variances));
  } catch (const TooManyValues&) {
    throw std::overflow_error("too many values");
  }
}

}  // namespace

void bind_aggregates(py::module_& module) {
  module.attr("MOST_FIELDS") = kMostFields;
  py::register_exception<TooTangled>(module, "TooTangled");
  module.def("distributions", distributions_of);
  module.def("are_independent", [](const py::object& source, const py::object& groups) {
    Views views;
    return are_independent(HeldLineage(source), views.of<int64_t>(groups));
  });
}

}  // namespace probdb
