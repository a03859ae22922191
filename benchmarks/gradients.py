"""Gradients and surrogates beside monoprop, on ising36 with each of its 1,848 angles a parameter.

    python benchmarks/gradients.py [--scale S] [--repeats N] [--cpu]

Each engine runs in a fresh process, on all cores, after a small warm-up. The first three rows
start from a Qiskit circuit, conversion and planning included. monoprop replays its graph both
whole and pared to what reaches the state, and the faster of the two counts.
"""

from __future__ import annotations

import argparse
import itertools
import multiprocessing
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector

import workloads

WARM_UP_CUTOFF = 1e-4
ROWS = {
    "scratch": "value and gradient from scratch",
    "build": "build a surrogate",
    "evaluate": "evaluate it",
    "gradient": "its gradient",
}

Report = dict[str, Any]


def timed(call: Callable[[], Any], repeats: int, cpu: bool) -> tuple[float, Any]:
    clock, seconds, result = time.process_time if cpu else time.perf_counter, [], None
    for _ in range(repeats):
        result, start = None, clock()
        result = call()
        seconds.append(clock() - start)
    return statistics.median(seconds), result


def parametrised(circuit: QuantumCircuit, name: str) -> QuantumCircuit:
    """The circuit with a parameter for each angle. A new name makes it new to every cache."""
    free = circuit.copy_empty_like()
    for instruction, angle in zip(circuit.data, ParameterVector(name, len(circuit)), strict=True):
        getattr(free, instruction.name)(angle, *instruction.qubits)
    return free


def ours(cutoffs: list[float], repeats: int, cpu: bool) -> Report:
    from pp_core import Surrogate, Truncation, propagate, value_and_gradient
    from pp_plugins.qiskit import to_circuit, to_pauli_sum

    job, names = workloads.load("ising36"), (f"angle{k}" for k in itertools.count())
    values = np.array([instruction.params[0] for instruction in job.circuit.data])

    def from_scratch(analysis: Callable[..., Any], cutoff: float, **options: Any) -> Any:
        circuits = [parametrised(job.circuit, next(names)) for _ in range(repeats)]
        options["truncation"] = Truncation(min_abs_coeff=cutoff)
        return timed(
            lambda: analysis(to_circuit(circuits.pop()), to_pauli_sum(job.observable), **options),
            repeats,
            cpu,
        )

    for cutoff in cutoffs:
        report = {"propagate": from_scratch(propagate, cutoff, values=values)[0]}
        report["scratch"], report["result"] = from_scratch(
            value_and_gradient, cutoff, values=values
        )
        report["build"], surrogate = from_scratch(Surrogate.build, cutoff, around=values)
        report["evaluate"], _ = timed(lambda s=surrogate: s(values), 5 * repeats, cpu)
        report["gradient"], _ = timed(lambda s=surrogate: s.gradient(values), 5 * repeats, cpu)
        batch = np.tile(values, (16, 1))
        report["batch"] = timed(lambda s=surrogate, b=batch: s(b), repeats, cpu)[0] / len(batch)
    return report | {"size": len(surrogate)}


def monoprop(cutoffs: list[float], repeats: int, cpu: bool) -> Report:
    import monoprop as peer

    job = workloads.load("ising36")
    values = [float(instruction.params[0]) for instruction in job.circuit.data]

    def build(cutoff: float) -> Any:
        engine = peer.PauliPropagator(
            initial_operator=peer.from_qiskit_operator(job.observable),
            initial_state=[],
            cutoff=job.circuit.num_qubits,
            lower_atol=cutoff,
        )
        engine.build_graph(peer.from_qiskit_circuit(job.circuit, []))
        return engine

    def fastest(functional: Callable[..., Any]) -> float:
        replays = (functional(pare_threshold=threshold) for threshold in (None, 1e-300))
        return min(timed(lambda r=replay: r(values), 3 * repeats, cpu)[0] for replay in replays)

    for cutoff in cutoffs:
        report: Report = {}
        report["build"], engine = timed(lambda c=cutoff: build(c), repeats, cpu)
        first, report["result"] = timed(lambda e=engine: e.expval_and_grad(values), 1, cpu)
        report["scratch"] = report["build"] + first
        report["evaluate"] = fastest(engine.expectation_value_functional)
        report["gradient"] = fastest(engine.expectation_value_and_gradient_functional)
    return report


def in_fresh_process(*call: Any) -> Report:
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as process:
        return process.submit(*call).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scale", type=float, default=1.0, help="divides the cutoff")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--cpu", action="store_true", help="count CPU time, for a busy machine")
    args = parser.parse_args()
    cutoffs = [WARM_UP_CUTOFF, workloads.load("ising36", args.scale).min_abs_coeff]
    us, peer = (
        in_fresh_process(each, cutoffs, args.repeats, args.cpu) for each in (ours, monoprop)
    )

    print("| | ours | monoprop | speed-up |\n|---|---|---|---|")
    for row, title in ROWS.items():
        print(f"| {title} | {us[row]:.3g} s | {peer[row]:.3g} s | {peer[row] / us[row]:.1f} |")
    (value, gradient), (peer_value, peer_gradient) = us["result"], peer["result"]
    print(
        f"\nValue and gradient take {us['scratch'] / us['propagate']:.1f} times our propagate, "
        f"{us['propagate']:.3g} s.\nThe surrogate has {us['size']:,} multiplications, and takes "
        f"{us['batch']:.3g} s a set in a batch of 16.\nThe engines' values differ by "
        f"{abs(value - peer_value):.1e}, and their derivatives by up to "
        f"{np.abs(gradient - peer_gradient).max():.1e}, of {np.abs(gradient).max():.2g}."
    )


if __name__ == "__main__":
    main()
