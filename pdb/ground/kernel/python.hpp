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

// Views of NumPy arrays, which it keeps alive. None is an empty one.
class Views {
 public:
  template <class T>
  Span<T> of(const py::handle& source) {
    if (source.is_none()) return {};
    const py::array_t<T, py::array::c_style | py::array::forcecast> array(
        py::reinterpret_borrow<py::object>(source));
    arrays_.append(array);
    return {array.data(), array.data() + array.size()};
  }

  template <class T>
  Vec<Span<T>> of_each(const py::list& sources) {
    Vec<Span<T>> spans;
    for (const py::handle source : sources) spans.push_back(of<T>(source));
    return spans;
  }

 private:
  py::list arrays_;
};

class HeldLineage : public Lineage {
 public:
  explicit HeldLineage(const py::object& source) {
    probabilities = views_.of<double>(source.attr("probabilities"));
    complements = views_.of<double>(source.attr("complements"));
    gates = views_.of<uint8_t>(source.attr("gates"));
    offsets = views_.of<int64_t>(source.attr("offsets"));
    children = views_.of<int32_t>(source.attr("children"));
    roots = views_.of<int32_t>(source.attr("roots"));
    is_recursive = source.attr("is_recursive").cast<bool>();
    if (!source.attr("evidence").is_none())
      evidence = py::int_(source.attr("evidence")).cast<int32_t>();
  }

 private:
  Views views_;
};

// The array takes the items over.
template <class T, class Allocator>
py::array_t<T> to_array(std::vector<T, Allocator>& items) {
  using Items = std::vector<T, Allocator>;
  Items* moved = new Items(std::move(items));
  const py::capsule owner(moved, [](void* held) { delete static_cast<Items*>(held); });
  return py::array_t<T>(py::ssize_t(moved->size()), moved->data(), owner);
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

template <class Task>
auto within(const Limits& limits, Task task) {
  Monitor monitor(limits.seconds, limits.memory, limits.threads);
  return supervise(monitor, limits.report, task);
}

}  // namespace probdb
