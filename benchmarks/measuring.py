"""Times contenders side by side, each in a process of its own so that its memory can be told."""

import math
import multiprocessing
import os
import resource
import signal
import statistics
import sys
from dataclasses import dataclass
from time import perf_counter


@dataclass
class Measure:
    seconds: float  # the median; the limit, if it was reached
    peak: float | None = None  # MiB, with the tables and the libraries
    answers: int | None = None
    total: float | None = None

    def __str__(self):
        if self.answers is None:
            return f"over {self.seconds:g} s"
        return f"{duration(self.seconds)}, {self.peak:,.0f} MiB"


def duration(seconds):
    return f"{seconds:.2f} s" if seconds >= 1 else f"{seconds * 1000:.0f} ms"


def timed(work, *arguments, **options):
    started = perf_counter()
    result = work(*arguments, **options)
    return perf_counter() - started, result


def measure(*contenders, rounds=7, limit=None):
    """They take turns, so that a slow spell of the machine falls on all of them."""
    workers = [_Worker(prepare) for prepare in contenders]
    for worker in workers:
        worker.pipe.recv()
    try:
        runs = [[worker.run(limit) for worker in workers] for _ in range(rounds)]
    finally:
        for worker in workers:
            worker.stop()
    measures = runs[-1]
    for last, each in zip(measures, zip(*runs, strict=True), strict=True):
        last.seconds = statistics.median(run.seconds for run in each)
    return measures


def medians(*works, rounds=5):
    """In this process, taking turns."""
    runs = [[timed(work)[0] for work in works] for _ in range(rounds)]
    return list(map(statistics.median, zip(*runs, strict=True)))


def side_by_side(mine, theirs, rounds, digits=1):
    first, second = medians(mine, theirs, rounds=rounds)
    return duration(first), duration(second), f"{first / second:.{digits}f}×"


def check_agreement(name, measures, tolerance=1e-7):
    """Those that finished must have as many answers, and the same sum of probabilities."""
    first, *others = (each for each in measures if each.answers is not None)
    for other in others:
        same_total = other.total is None or math.isclose(
            first.total, other.total, rel_tol=tolerance
        )
        if other.answers != first.answers or not same_total:
            sys.exit(f"{name}: the answers differ: {first!r} and {other!r}")


def print_table(header, rows):
    for cells in ((), header, ["---"] * len(header)):
        print(f"| {' | '.join(cells)} |" if cells else "")
    for cells in rows:
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


class _Worker:
    def __init__(self, prepare):
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(prepare, theirs))
        self._process.start()
        theirs.close()

    def run(self, limit):
        if self._process.is_alive():
            self.pipe.send("run")
            if self.pipe.poll(limit):
                return self.pipe.recv()
            self.stop()
        return Measure(limit)

    def stop(self):
        if self._process.is_alive():
            os.killpg(self._process.pid, signal.SIGKILL)  # ProbLog starts a compiler
        self._process.join()


def _serve(prepare, pipe):
    os.setpgrp()
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # the counters are talkative
    work = prepare()
    pipe.send("ready")
    while pipe.recv():
        seconds, rows = timed(work)
        numbers = [row[-1] for row in rows if isinstance(row[-1], float)]
        users = (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
        peak = max(resource.getrusage(user).ru_maxrss for user in users)
        peak /= 2**20 if sys.platform == "darwin" else 2**10
        pipe.send(Measure(seconds, peak, len(rows), math.fsum(numbers) if numbers else None))
        del rows, numbers
