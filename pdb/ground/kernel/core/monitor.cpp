#include "core/monitor.hpp"

#include <exception>
#include <memory>
#include <thread>

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace probdb {

using Clock = std::chrono::steady_clock;

constexpr size_t kRun = 1 << 15;

Monitor::Monitor(double seconds, double memory, unsigned threads)
    : memory(memory), threads(threads) {
  allow(seconds);
}

void Monitor::allow(double seconds) {
  start_ = Clock::now();
  seconds_ = seconds;
}

double Monitor::elapsed() const {
  return std::chrono::duration<double>(Clock::now() - start_).count();
}

Worker::Worker(Monitor& monitor) : monitor(monitor) { current = this; }

Worker::~Worker() {
  current = nullptr;
  monitor.used_ += unsettled_;
  std::lock_guard<std::mutex> lock(monitor.counts_mutex_);
  monitor.counts.width = std::max(monitor.counts.width, counts.width);
  monitor.counts.nodes += counts.nodes;
  monitor.counts.cache_hits += counts.cache_hits;
  monitor.counts.samples += counts.samples;
}

void Worker::check() {
  if (monitor.interrupted_ || monitor.elapsed() >= monitor.seconds_) throw Stopped();
  next_check_ = ticks + 100'000;
}

void Worker::settle(int64_t latest) {
  monitor.used_ += unsettled_;
  unsettled_ = 0;
  if (latest > 0 && double(monitor.used_) > monitor.memory) {
    monitor.used_ -= latest;
    throw std::bad_alloc();
  }
}

void ask_for_huge_pages([[maybe_unused]] void* start, [[maybe_unused]] size_t bytes) {
#ifdef MADV_HUGEPAGE
  constexpr size_t kAlignment = 1 << 16;  // a multiple of any page size
  if (std::align(kAlignment, kAlignment, start, bytes))
    madvise(start, bytes / kAlignment * kAlignment, MADV_HUGEPAGE);
#endif
}

void parallel_for(size_t n, unsigned threads, const std::function<void(size_t, unsigned)>& task) {
  const size_t chunk = 1 + n / (256 * size_t(threads));
  std::atomic<size_t> next{0};
  std::atomic<bool> failed{false};
  std::exception_ptr failure;
  const auto work = [&](unsigned thread) {
    try {
      for (size_t first; !failed && (first = next.fetch_add(chunk)) < n;)
        for (size_t i = first; i < std::min(n, first + chunk); ++i) task(i, thread);
    } catch (...) {
      if (!failed.exchange(true)) failure = std::current_exception();
    }
  };
  Monitor& monitor = worker().monitor;
  std::vector<std::thread> helpers;
  try {
    for (unsigned thread = 1; thread < std::min<size_t>(threads, n); ++thread)
      helpers.emplace_back([&, thread] {
        Worker account(monitor);
        work(thread);
      });
  } catch (const std::exception&) {
    // The system has no more threads to give; those that started will do.
  }
  work(0);
  for (std::thread& helper : helpers) helper.join();
  if (failure) std::rethrow_exception(failure);
}

unsigned threads_for(size_t n) { return n > kRun ? worker().monitor.threads : 1; }

void for_each_run(size_t n, const std::function<void(size_t, size_t)>& task) {
  parallel_for(n / kRun + 1, threads_for(n), [&](size_t run, unsigned) {
    task(run * kRun, std::min(n, (run + 1) * kRun));
    spend(std::min(n, kRun));
  });
}

}  // namespace probdb
