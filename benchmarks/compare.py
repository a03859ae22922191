"""Time chosen engines on chosen workloads, each in a fresh process. run.py checks the targets."""

from __future__ import annotations

import argparse

from engines import OURS, PEERS, peers_for
from timing import measure
from workloads import OPTIMIZED, WORKLOADS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    known_workloads, known_engines = [*WORKLOADS, *OPTIMIZED], [*OURS, *PEERS]
    parser.add_argument("workloads", nargs="*", default=WORKLOADS, help=" ".join(known_workloads))
    parser.add_argument("--engines", nargs="+", choices=known_engines)
    parser.add_argument("--scale", type=float, default=1.0, help="divides every cutoff")
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--threads", type=int, help="for our engines; all cores by default")
    args = parser.parse_args()
    if unknown := set(args.workloads) - set(known_workloads):
        parser.error(f"unknown workloads {sorted(unknown)}: choose from {known_workloads}")

    for workload in args.workloads:
        timings = {
            engine: measure(
                engine, workload, scale=args.scale, repeats=args.repeats, threads=args.threads
            )
            for engine in args.engines or [*OURS, *peers_for(workload)]
        }
        best = min((timings[peer].seconds for peer in PEERS if peer in timings), default=None)
        for engine, timing in timings.items():
            is_compared = best and engine in OURS
            lead = f"  {best / timing.seconds:.1f}x the fastest peer" if is_compared else ""
            print(f"{workload:14}{engine:13}{timing}{lead}", flush=True)


if __name__ == "__main__":
    main()
