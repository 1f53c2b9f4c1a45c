"""Our solver beside its peers, at a certified gap of 1e-6.

python benchmarks/speed.py [--data FOLDER] [PART ...]
"""

import argparse
import multiprocessing
import re
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from unittest import mock

import cvxpy as cp
import numpy as np
import torch
import torch.distributed as dist
from common import best_times, binary_sets
from qpth.qp import QPFunction
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import scale
from sklearn.svm import LinearSVC

from rsvm_torch import ConicSVCCV, ConicSVMLayer, solve
from rsvm_torch.batch import check_batch
from rsvm_torch.datasets import make_gaussians
from rsvm_torch.solvers.conic.sdp import literal_sdp

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from problems import clustered, sweep_problem, with_ones

KAPPAS = np.linspace(0, 0.5, 101)[1:]
BETAS = np.linspace(0, 1, 102)[1:-1]


def certified(*arguments: object, **form: object) -> None:
    assert solve(*arguments, **form).gap.max() <= 1e-6


def race(name: str, ours: Callable, peer_name: str, peer: Callable, repeats: int = 5) -> None:
    """A peer that takes many seconds runs once."""
    ours()
    mine, theirs = best_times(ours, peer, repeats=repeats)
    mine = min(mine, *best_times(ours, repeats=6 - repeats))
    print(
        f"{name}: {mine:.4f} s; {peer_name} {theirs:.3f} s; ratio {theirs / mine:.1f}", flush=True
    )


def linear_svc(X: np.ndarray, y: np.ndarray, lams: object = (1.0,)) -> None:
    for lam in lams:
        LinearSVC(loss="hinge", C=lam / 2, fit_intercept=False, random_state=0).fit(X, y)


def clarabel(
    X: np.ndarray, y: np.ndarray, lam: float | None = None, kappas: object = (None,)
) -> None:
    """At its default accuracy, which is quicker than what ``solver="clarabel"`` asks of it."""
    for kappa in kappas:
        literal_sdp(check_batch(X, y, lam, kappa, None).problem(np.array([0]))).sdp.solve(
            solver=cp.CLARABEL
        )


def paths(_: Path | None) -> None:
    X, y = clustered(1000, 30)
    race(
        "1,000 x 30", partial(certified, X, y, lam=1.0), "Clarabel", partial(clarabel, X, y, 1.0), 1
    )
    grid = partial(linear_svc, X, y, BETAS / (1 - BETAS))
    race("100 kappas, 1,000 x 30", partial(certified, X, y, kappa=KAPPAS), "LinearSVC", grid)
    print(f"ConicSVCCV, 1,000 x 30: {best_times(lambda: ConicSVCCV().fit(X[:, 1:], y))[0]:.2f} s")
    small = clustered(100, 3)
    peer = partial(clarabel, *small, kappas=KAPPAS)
    race("100 kappas, 100 x 3", partial(certified, *small, kappa=KAPPAS), "Clarabel", peer, 3)
    tall = clustered(100_000, 100)
    race(
        "100,000 x 100", partial(certified, *tall, lam=1.0), "LinearSVC", partial(linear_svc, *tall)
    )


def qpth_hinge(X: torch.Tensor, y: torch.Tensor) -> torch.Tensor:
    """The hinge SVM's primal in ``(w, ξ)``; qpth needs a little curvature in ``ξ``."""
    batch, n, p = X.shape
    slack = -torch.eye(n, dtype=X.dtype).expand(batch, n, n)
    G = torch.cat([torch.cat([-y[..., None] * X, slack], 2), torch.cat([0 * X, slack], 2)], 1)
    Q, cost = X.new_tensor([2.0] * p + [1e-4] * n).diag(), X.new_tensor([0.0] * p + [1.0] * n)
    h, none = X.new_tensor([-1.0] * n + [0.0] * n), X.new_empty(0)
    return QPFunction(verbose=-1)(Q, cost, G, h, none, none)[:, :p]


def layers(_: Path | None) -> None:
    torch.manual_seed(0)
    X = torch.randn(10, 128, 32, dtype=torch.float64)
    y = (X[..., 0] + torch.randn(10, 128)).sign()

    def step(layer: Callable, size: int) -> None:
        result = layer(X[:size].clone().requires_grad_(), y[:size])
        getattr(result, "w", result).sum().backward()

    native, conic = ConicSVMLayer(lam=1.0), ConicSVMLayer(lam=1.0, solver="cvxpylayers")
    race("layer, 128 x 32", partial(step, native, 1), "cvxpylayers", partial(step, conic, 1), 2)
    for size in (1, 10):
        race(
            f"layer, batch of {size}",
            partial(step, native, size),
            "qpth",
            partial(step, qpth_hinge, size),
        )


def real(folder: Path | None) -> None:
    """Every set in both forms, with times for three of them."""
    gaps, differences = [], []
    for name, (X, y) in binary_sets(folder).items() if folder else ():
        for kind, rows in (("raw", with_ones(X)), ("standardised", with_ones(scale(X)))):
            if name in ("spambase", "magic", "sonar"):
                ours = partial(certified, rows, y, lam=1.0)
                race(f"{name}, {kind}", ours, "LinearSVC", partial(linear_svc, rows, y), 3)
            for form in ({"lam": 1.0}, {"kappa": 0.1}):
                native = solve(rows, y, **form)
                gaps.append(native.gap.item())
                if kind == "standardised" and rows.size * rows.shape[1] < 700_000:
                    sdp = literal_sdp(
                        check_batch(rows, y, form.get("lam"), form.get("kappa"), None).problem(
                            np.array([0])
                        )
                    ).sdp
                    differences.append(
                        abs(sdp.solve(solver=cp.CLARABEL) / native.objective.item() - 1)
                    )
    if gaps:
        print(f"largest gap of {len(gaps)}: {max(gaps):.1e}")
        print(f"largest difference from Clarabel of {len(differences)}: {max(differences):.1e}")


def memory(field: str) -> int:
    """Bytes, on Linux. ``getrusage`` would report the peak of the parent process."""
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def one_large(n: int, p: int) -> None:
    solve(*clustered(2000, 200), lam=1.0), solve(*clustered(50, 3), lam=1.0)  # loads every library
    before = memory("VmRSS")
    X, y = make_gaussians(n, p, outliers="clustered", random_state=0)
    X[:, 0] = 1
    start = time.perf_counter()
    solution = solve(X, y, lam=1.0)
    seconds = time.perf_counter() - start
    peak = (memory("VmHWM") - before) / X.nbytes
    print(
        f"{n:,} x {p:,}: {seconds:.1f} s, gap {solution.gap:.0e}, peak memory {peak:.2f}x the data"
    )


def large(_: Path | None) -> None:
    for shape in ((250_000, 100), (500_000, 100), (1_000_000, 100), (5000, 2000)):
        process = multiprocessing.get_context("spawn").Process(target=one_large, args=shape)
        process.start()
        process.join()


def traffic(_: Path | None) -> None:
    """What a sharded solve sends, counted in a group of one rank."""
    dist.init_process_group("gloo", store=dist.HashStore(), rank=0, world_size=1)
    for n, p in ((20_000, 10), (200_000, 10), (20_000, 100)):
        with mock.patch.object(dist, "all_reduce", wraps=dist.all_reduce) as spy:
            steps = solve(*clustered(n, p), lam=1.0, group=dist.group.WORLD).n_iter.item()
        sent = sum(call.args[0].nbytes for call in spy.call_args_list) / steps / 1e3
        calls = spy.call_count / steps
        print(
            f"{n:,} x {p}: {steps} steps, each with {calls:.0f} all-reduces of {sent:.0f} kB in all"
        )
    dist.destroy_process_group()


def sweep(_: Path | None) -> None:
    solutions = [solve(**sweep_problem(seed)[1]) for seed in range(6000)]
    steps = [solution.n_iter.item() for solution in solutions]
    optimal = sum(solution.status == "optimal" for solution in solutions)
    print(f"sweep: {optimal} of {len(steps)} certified; steps {np.median(steps)}, max {max(steps)}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (paths, layers, real, large, traffic, sweep)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=parts, help=", ".join(parts))
    parser.add_argument("--data", type=Path, help="CSV files whose last column is the class")
    args = parser.parse_args()
    warnings.filterwarnings("ignore", "Liblinear", ConvergenceWarning)
    for name in args.parts:
        parts[name](args.data)
