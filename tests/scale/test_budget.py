"""The resident set keeps to `max_memory`, whether a run fits, spills or is refused."""

import json
import sys

import pytest

from oracles.large_cases import run_python

MEASURE = """
import contextlib, json, sys
import pp_core as pp
from oracles.large_cases import kicked_ring, z_string
from timing import watch_memory

BUDGET, z = 32e6, z_string([7], 14)
analyses = {
    "propagate": lambda **options: pp.propagate(kicked_ring(7), z, **options).operator.norm(),
    "trajectory": lambda **options: [0 for _ in pp.trajectory(kicked_ring(1), z, 7, **options)],
    "correlation": lambda **options: pp.correlation(kicked_ring(14), z, z, **options),
}
rises = {}
for name, analysis in analyses.items():
    analysis(truncation=pp.Truncation(min_abs_coeff=1e-3))
    for folder in None, sys.argv[1]:
        resources, rise = pp.Resources(max_memory=BUDGET, spill_dir=folder), watch_memory()
        with contextlib.suppress(pp.MemoryBudgetError):
            analysis(truncation=pp.Truncation(min_abs_coeff=2.5e-5), resources=resources)
        rises[f"{name} {folder}"] = rise() / BUDGET
rise = watch_memory()  # It runs out of memory on one rung, and goes on with a smaller one.
pp.converge(kicked_ring(7), z, precision=1e-9, resources=pp.Resources(max_memory=BUDGET))
rises["converge"] = rise() / BUDGET
print(json.dumps(rises))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="It reads the high-water mark from /proc.")
def test_memory_rises_by_little_more_than_the_budget(tmp_path):
    process = run_python(MEASURE, tmp_path)
    assert process.returncode == 0, process.stderr
    rises = json.loads(process.stdout)
    assert 0.8 < max(rises.values()) <= 1.25, rises
