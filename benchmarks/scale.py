"""How far the solver reaches: large problems, and the sweeps of hard problems."""

import itertools
import multiprocessing
import re
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from common import Bench, main

from rsvm_torch import solve
from rsvm_torch.datasets import make_gaussians
from rsvm_torch.solver.native import small
from rsvm_torch.support import arrays

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import problems

WORDS = 50  # in a sparse row
SWEEP_BLOCK = 250  # problems in one run
SWEEPS = {
    "two classes": (problems.sweep_problem, 6000),
    "many classes": (problems.joint_sweep_problem, 1000),
    "small, as in a layer": (problems.awkward_problem, 1000),
}
ROUTES = {"NumPy": ("cpu",), "torch": ()}


def generated(kind: str, n: int, p: int, n_classes: int) -> tuple[object, np.ndarray, int]:
    """Rows with a constant column, built with no copy; their labels; and their bytes."""
    if kind == "sparse":
        X, y = problems.text(n, p, n_classes, words=WORDS, constant=True)
        return X, y, X.data.nbytes + X.indices.nbytes
    if n_classes == 2:
        X, signs = make_gaussians(n, p, outliers="clustered", random_state=0)
        y = (signs + 1) // 2
    else:  # like embeddings: rows of about unit length, around their class's centre
        random, y = np.random.default_rng(0), np.arange(n) % n_classes
        X = random.standard_normal((n, p))
        for k in range(n_classes):
            X[k::n_classes] += 0.15 * random.standard_normal(p)
        X /= np.sqrt(p)
    X[:, 0] = 1
    return X, y, X.nbytes


def memory(field: str) -> int:
    """Bytes, on Linux."""
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def measured(kind: str, n: int, p: int, n_classes: int) -> dict[str, object]:
    solve(*problems.clustered(500, 200), lam=1.0)  # loads every library
    X, y, size = generated(kind, n, p, n_classes)
    form = {"y": 2 * y - 1} if n_classes == 2 else {"y": y, "n_classes": n_classes}
    Path("/proc/self/clear_refs").write_text("5")  # forgets the generator's peak
    before, start = memory("VmRSS"), time.perf_counter()
    solution = solve(X, lam=1.0, **form)
    return {
        "Rows × columns, classes": f"{n:,} × {p:,}, {n_classes}, {kind}",
        "Seconds": time.perf_counter() - start,
        "Steps": solution.n_iter.item(),
        "Gap": f"{solution.gap:.0e}",
        "Data, MB": size / 1e6,
        "Peak beyond it, MB": (memory("VmHWM") - before) / 1e6,
    }


def one_large(case: tuple[str, int, int, int], alone: bool) -> dict[str, object]:
    """A process of its own has no freed memory to hide in."""
    if not alone:
        return measured(*case)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(measured, *case).result()


def one_block(sweep: str, route: str, first: int, count: int) -> dict[str, object]:
    """The torch route is that of a device, here with tensors on the CPU."""
    seeds, methods, solutions = range(first, first + count), [], []
    for seed in seeds:
        with (
            warnings.catch_warnings(action="ignore"),
            mock.patch.object(arrays, "NUMPY_DEVICES", ROUTES[route]),
            mock.patch.object(small, "solve_interior", wraps=small.solve_interior) as interior,
            mock.patch.object(small, "solve_in_waves", wraps=small.solve_in_waves) as newton,
        ):
            solutions.append(solve(**SWEEPS[sweep][0](seed)[1]))
        methods.append((interior.called, newton.called))
    return {
        "missed": [seeds[i] for i, each in enumerate(solutions) if each.status != "optimal"],
        "steps": [each.n_iter.item() for each in solutions],
        "methods": np.sum(methods, 0),
    }


def large(bench: Bench) -> None:
    cases = [
        ("dense", 1_000_000, 100, 2),
        ("dense", 5000, 2000, 2),
        *(("dense", n, 768, 100) for n in (10_000, 100_000)),
        *(("sparse", n, 1_000_000, 2) for n in (50_000, 500_000)),
    ]
    tiny = [("dense", 200, 5, 2), ("dense", 60, 8, 3), ("sparse", 40, 100, 2)]
    runs = bench.run(one_large, case=bench.size(cases, tiny), alone=[not bench.quick], timed=True)
    bench.show("Large problems", runs.drop(columns=["case", "alone"]))


def sweeps(bench: Bench) -> None:
    rows, block = [], bench.size(SWEEP_BLOCK, 2)
    for (sweep, (_, total)), route in itertools.product(SWEEPS.items(), ROUTES):
        firsts = range(0, bench.size(total, block), block)
        runs = bench.run(one_block, sweep=[sweep], route=[route], first=firsts, count=[block])
        steps, missed = np.concatenate(runs.steps), runs.missed.sum()
        interior, passed_on = np.sum(runs.methods.tolist(), 0)
        row = {"Sweep": sweep, "Route": route, "Problems": len(steps)}
        row |= {"Certified": len(steps) - len(missed), "Seeds that missed": missed}
        row |= {"Given to the interior-point method": interior, "Passed on by it": passed_on}
        rows.append(row | {"Median steps": np.median(steps), "Most steps": steps.max()})
    bench.show("Certification", pd.DataFrame(rows))


if __name__ == "__main__":
    main(large, sweeps)
