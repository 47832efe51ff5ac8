// The Python module. Sniffers work without the GIL, so each thread can have one.
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include "csv.hpp"
#include "json.hpp"

namespace py = pybind11;
using namespace py::literals;

namespace probdb {
namespace {

py::list columns(const Sniffer& sniffer) {
  py::list found;
  for (const Column& column : sniffer.columns()) {
    py::list examples;
    for (unsigned place = 0; place < column.examples.size(); ++place)
      if (column.seen >> place & 1)
        examples.append(
            py::make_tuple(kShapeNames[place / 2], bool(place % 2), column.examples[place]));
    found.append(py::make_tuple(column.key, examples, column.unusual));
  }
  return found;
}

// pybind11 would take a leading U+FEFF for a byte-order mark.
py::str text(const std::u32string& codes) {
  return py::reinterpret_steal<py::str>(
      PyUnicode_FromKindAndData(PyUnicode_4BYTE_KIND, codes.data(), py::ssize_t(codes.size())));
}

py::str characters(const Sniffer& sniffer) { return text(sniffer.characters().codes()); }

py::set clusters(const Sniffer& sniffer) {
  py::set found;
  for (const auto& cluster : sniffer.characters().clusters()) found.add(text(cluster));
  return found;
}

}  // namespace
}  // namespace probdb

PYBIND11_MODULE(_sniffer, module) {
  using namespace probdb;
  py::class_<Sniffer>(module, "Sniffer")
      .def("feed", &Sniffer::feed, "chunk"_a, py::call_guard<py::gil_scoped_release>())
      .def("finish", &Sniffer::finish)
      .def("columns", columns)
      .def("characters", characters)
      .def("clusters", clusters)
      .def_property_readonly("is_between_records", &Sniffer::is_between_records)
      .def_property_readonly("is_stuck", &Sniffer::is_stuck);
  py::class_<CsvSniffer, Sniffer>(module, "CsvSniffer")
      .def(py::init<size_t, char, bool, Keys, std::u32string>());
  py::class_<JsonSniffer, Sniffer>(module, "JsonSniffer")
      .def(py::init<std::string, Keys, std::u32string>());
}
