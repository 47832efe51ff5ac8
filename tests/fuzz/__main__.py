"""Tests one seed after another, and prints each failure, shrunk, as a case for a test."""

import argparse
import itertools
import sys
import textwrap
import time
from collections import Counter

from .cases import Tester


def main():
    parser = argparse.ArgumentParser(prog="fuzz", description=__doc__)
    parser.add_argument("seconds", type=float, help="how long to go on")
    parser.add_argument("seed", type=int, help="the first seed")
    arguments = parser.parse_args()
    tester, kinds, end = Tester(), Counter(), time.monotonic() + arguments.seconds
    for seed in itertools.count(arguments.seed):
        for case, failure in tester.failures(seed):
            kinds[failure.kind] += 1
            report = f"Seed {seed}: {failure.kind}\n{failure.detail}"
            print(textwrap.indent(report, "# "), case, "", sep="\n", flush=True)
        if time.monotonic() >= end:
            break
    print(f"Seeds {arguments.seed} to {seed}: {kinds.total()} failed", dict(kinds) or "")
    return 1 if kinds else 0


sys.exit(main())
