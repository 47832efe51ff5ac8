// What the binding files share. Work runs on another thread, while the calling one waits without
// the GIL and wakes to check for Ctrl-C and to report progress.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <future>

#include "formulas/lineage.hpp"

namespace probdb {

namespace py = pybind11;
using namespace py::literals;

constexpr std::chrono::milliseconds kPollInterval(25);
constexpr unsigned kPollsPerReport = 8;

struct Limits {
  double seconds, memory;
  unsigned threads;
  py::object report;
};

// A view of a Python lineage, which keeps its arrays alive.
class HeldLineage : public Lineage {
 public:
  explicit HeldLineage(const py::object& source) {
    hold(source, "probabilities", probabilities);
    hold(source, "complements", complements);
    hold(source, "gates", gates);
    hold(source, "offsets", offsets);
    hold(source, "children", children);
    hold(source, "roots", roots);
    if (!source.attr("evidence").is_none())
      evidence = py::int_(source.attr("evidence")).cast<int32_t>();
  }

 private:
  template <class T>
  void hold(const py::object& source, const char* name, Span<T>& view) {
    const py::array_t<T, py::array::c_style | py::array::forcecast> array(source.attr(name));
    arrays_.append(array);
    view = {array.data(), array.data() + array.size()};
  }
  py::list arrays_;
};

template <class T>
py::array_t<T> to_array(const Vec<T>& items) {
  return py::array_t<T>(py::ssize_t(items.size()), items.data());
}

inline py::dict to_dict(const Counts& counts) {
  return py::dict("width"_a = counts.width, "nodes"_a = counts.nodes,
                  "cache hits"_a = counts.cache_hits, "samples"_a = counts.samples);
}

template <class Result>
bool wait_a_moment(const std::future<Result>& future) {
  py::gil_scoped_release release;
  return future.wait_for(kPollInterval) == std::future_status::ready;
}

template <class Task>
auto supervise(Monitor& monitor, const py::object& report, Task task) {
  std::future<decltype(task())> future;
  try {
    future = std::async(std::launch::async, [&] {
      Worker account(monitor);
      return task();
    });
  } catch (const std::system_error&) {
    throw std::bad_alloc();  // no room for the thread's stack
  }
  try {
    for (unsigned polls = 1; !wait_a_moment(future); ++polls) {
      if (PyErr_CheckSignals() != 0) throw py::error_already_set();
      if (polls % kPollsPerReport == 0 && !report.is_none()) report(monitor.progress.load());
    }
  } catch (...) {
    monitor.interrupt();
    while (!wait_a_moment(future)) continue;
    throw;
  }
  try {
    return future.get();
  } catch (const Stopped&) {
    py::set_error(PyExc_TimeoutError, "the time limit was reached");
    throw py::error_already_set();
  }
}

}  // namespace probdb
