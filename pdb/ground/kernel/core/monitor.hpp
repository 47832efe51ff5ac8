// Time, memory, threads and interruption.
//
// Algorithms report their work with spend() and allocate through Vec. Either throws once a limit
// is reached, so no loop needs an exit of its own. Work is shared out in ticks, about a nanosecond
// each, and never by the clock: that keeps seeded results independent of timing.
#pragma once

#include <algorithm>
#include <atomic>
#include <cassert>
#include <chrono>
#include <cstdint>
#include <functional>
#include <mutex>
#include <new>
#include <stdexcept>
#include <vector>

// Compiles a function twice and picks one at load time. Such a function must not throw.
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && \
    !defined(__SANITIZE_THREAD__)
#define ALSO_FOR(feature) __attribute__((target_clones(feature, "default")))
#else
#define ALSO_FOR(feature)
#endif

// Before a short loop whose steps are independent. GCC would unroll it, and then not vectorise it.
#if defined(__GNUC__) && !defined(__clang__)
#define VECTORISE _Pragma("GCC ivdep") _Pragma("GCC unroll 1")
#else
#define VECTORISE
#endif

namespace probdb {

struct Stopped {};  // by the deadline or by the user; running out of memory is std::bad_alloc

inline void require(bool condition, const char* fault) {
  if (!condition) throw std::invalid_argument(fault);
}

struct Counts {
  uint64_t width = 0, nodes = 0, cache_hits = 0, samples = 0;
};

// What all the threads of one call share.
class Monitor {
 public:
  Monitor(double seconds, double memory, unsigned threads);

  void allow(double seconds);  // from now on; only while no other thread is working
  void move_limit(double seconds) { seconds_ = seconds; }  // likewise, but from the same start
  double seconds() const { return seconds_; }
  double elapsed() const;  // of those seconds
  void interrupt() { interrupted_ = true; }

  const double memory;  // bytes
  const unsigned threads;
  std::atomic<double> progress{0};
  Counts counts;

 private:
  friend class Worker;
  std::chrono::steady_clock::time_point start_;
  double seconds_ = 0;
  std::atomic<int64_t> used_{0};
  std::atomic<bool> interrupted_{false};
  std::mutex counts_mutex_;
};

// One thread's account with the monitor, settled in batches. A thread makes one before it works.
class Worker {
 public:
  explicit Worker(Monitor& monitor);
  ~Worker();
  Worker(const Worker&) = delete;

  void spend(uint64_t work) {
    ticks += work;
    if (ticks >= next_check_) check();
  }
  void allocate(int64_t bytes) {
    unsettled_ += bytes;
    if (unsettled_ > kMemoryBatch || unsettled_ < -kMemoryBatch) settle(bytes);
  }

  static inline thread_local Worker* current = nullptr;
  Monitor& monitor;
  Counts counts;
  uint64_t ticks = 0;

 private:
  static constexpr int64_t kMemoryBatch = 1 << 16;
  void check();
  void settle(int64_t latest);
  uint64_t next_check_ = 0;
  int64_t unsettled_ = 0;
};

inline Worker& worker() { return *Worker::current; }
inline void spend(uint64_t ticks) { worker().spend(ticks); }

// A share of work, counted from now. Overdrawing it throws nothing: the holder asks.
class Budget {
 public:
  explicit Budget(double ticks) : end_(double(worker().ticks) + ticks) {}
  double left() const { return end_ - double(worker().ticks); }

 private:
  double end_;
};

// Filling a large array costs more in page faults than in writes, unless its pages are large too.
constexpr size_t kLargeArray = 4 << 20;
void ask_for_huge_pages(void* start, size_t bytes);

template <class T, bool zeroed>
struct Metered {
  using value_type = T;
  template <class U>
  struct rebind {
    using other = Metered<U, zeroed>;
  };
  Metered() = default;
  template <class U>
  Metered(const Metered<U, zeroed>&) {}

  T* allocate(size_t n) {
    if (Worker::current) worker().allocate(int64_t(n * sizeof(T)));
    T* items = std::allocator<T>().allocate(n);
    if (n * sizeof(T) >= kLargeArray) ask_for_huge_pages(items, n * sizeof(T));
    return items;
  }
  void deallocate(T* p, size_t n) {
    if (Worker::current) worker().allocate(-int64_t(n * sizeof(T)));
    std::allocator<T>().deallocate(p, n);
  }
  template <class U, bool skip = !zeroed, class = std::enable_if_t<skip>>
  void construct(U* p) {
    ::new (static_cast<void*>(p)) U;
  }
  bool operator==(const Metered&) const { return true; }
  bool operator!=(const Metered&) const { return false; }
};

template <class T>
using Vec = std::vector<T, Metered<T, true>>;
template <class T>
using Buffer = std::vector<T, Metered<T, false>>;  // new elements start undefined

template <class T>
struct Span {
  const T *first = nullptr, *last = nullptr;
  const T* begin() const { return first; }
  const T* end() const { return last; }
  size_t size() const { return size_t(last - first); }
  const T& operator[](size_t i) const {
    assert(i < size());
    return first[i];
  }
  bool operator==(Span other) const { return std::equal(first, last, other.first, other.last); }
};

template <class Container>
auto span_of(const Container& items) {
  return Span<typename Container::value_type>{items.data(), items.data() + items.size()};
}

// Calls task(index, thread) for every index below n, and rethrows the first exception.
void parallel_for(size_t n, unsigned threads, const std::function<void(size_t, unsigned)>& task);

// For a light step on each of n items: how many threads are worth starting; and task(first, last)
// on those threads, for runs of the items.
unsigned threads_for(size_t n);
void for_each_run(size_t n, const std::function<void(size_t, size_t)>& task);

}  // namespace probdb
