"""Run random cases against independent simulators, and count them."""

import argparse
import sys
import time
import traceback
from collections import Counter

from fuzz.families import FAMILIES, family_of, run_case


def main():
    parser = argparse.ArgumentParser(prog="make fuzz ARGS=...", description=__doc__)
    parser.add_argument("--cases", type=int, default=100_000)
    parser.add_argument("--start", type=int, default=0, help="the first seed")
    parser.add_argument("--family", choices=FAMILIES, help="by default, a mix of all")
    options = parser.parse_args()

    cases, failures, seconds = Counter(), Counter(), Counter()
    try:
        for seed in range(options.start, options.start + options.cases):
            family, started = options.family or family_of(seed), time.process_time()
            try:
                run_case(family, seed)
            except Exception:
                failures[family] += 1
                traceback.print_exc()
            cases[family] += 1
            seconds[family] += time.process_time() - started
            if cases.total() % 1000 == 0:
                print(f"{cases.total():,} cases, {failures.total()} failed", flush=True)
    except KeyboardInterrupt:
        print("Stopped early.")

    print(f"{'family':20}{'cases':>9}{'failed':>8}{'CPU s':>8}")
    for family, count in cases.items():
        print(f"{family:20}{count:9,}{failures[family]:8}{seconds[family]:8.1f}")
    print(f"{'all':20}{cases.total():9,}{failures.total():8}{seconds.total():8.1f}")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main())
