// The Python module. Scanners work without the GIL, so each thread can have one.
#include <pybind11/pybind11.h>

#include "csv.hpp"
#include "json.hpp"

namespace py = pybind11;
using namespace py::literals;

namespace probdb {
namespace {

py::list examples(const Scanner& scanner) {
  py::list found;
  for (const Column& column : scanner.columns())
    for (unsigned place = 0; place < column.examples.size(); ++place)
      if (column.seen >> place & 1)
        found.append(py::make_tuple(column.key, kShapeNames[place / 2], bool(place % 2),
                                    column.examples[place]));
  return found;
}

// pybind11 would take a leading U+FEFF for a byte-order mark.
py::str text(const std::u32string& codes) {
  return py::reinterpret_steal<py::str>(
      PyUnicode_FromKindAndData(PyUnicode_4BYTE_KIND, codes.data(), py::ssize_t(codes.size())));
}

py::str characters(const Scanner& scanner) { return text(scanner.characters().codes()); }

py::set clusters(const Scanner& scanner) {
  py::set found;
  for (const auto& cluster : scanner.characters().clusters()) found.add(text(cluster));
  return found;
}

}  // namespace
}  // namespace probdb

PYBIND11_MODULE(_scanner, module) {
  using namespace probdb;
  py::class_<Scanner>(module, "Scanner")
      .def("feed", &Scanner::feed, "block"_a, py::call_guard<py::gil_scoped_release>())
      .def("finish", &Scanner::finish)
      .def("examples", examples)
      .def("characters", characters)
      .def("clusters", clusters)
      .def_property_readonly("is_between_records", &Scanner::is_between_records)
      .def_property_readonly("is_stuck", &Scanner::is_stuck);
  py::class_<CsvScanner, Scanner>(module, "CsvScanner")
      .def(py::init<size_t, char, bool, std::u32string>(), "width"_a, "delimiter"_a, "is_crlf"_a,
           "marks"_a = "");
  py::class_<JsonScanner, Scanner>(module, "JsonScanner")
      .def(py::init<std::string, std::u32string>(), "layout"_a, "marks"_a = "");
}
