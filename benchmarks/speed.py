"""Our solver beside its peers, in the same run. Ours is certified, by default to 1e-6."""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from unittest import mock

import cvxpy as cp
import numpy as np
import torch
from common import Bench, best_times, main
from cvxpylayers.torch import CvxpyLayer
from few_shot import HINGE_C, LAYER_LAM, WAYS
from peers import hinge_weights, qpth_hinge
from sklearn.exceptions import ConvergenceWarning
from sklearn.svm import LinearSVC

from rsvm_torch import ConicSVMLayer, solve
from rsvm_torch.solver.batch import check_batch
from rsvm_torch.solver.conic import cvxpylayer
from rsvm_torch.solver.conic.sdp import literal_sdp

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from problems import clustered, episodes, training_batch

Work = Callable[[], object]
PATIENT = 3.0  # seconds; work that takes longer is timed once
COLD, WARM = "Layer, both passes", "Layer, from the last solution"
SIGNAL = 0.5  # the spread of an episode's class means, over that of the rows within a class
CHANGE = 0.003  # of X, since that solution
# The only setting of cvxpylayers' own solver that gives right gradients here.
DIFFCP_DENSE = {"eps": 1e-12, "mode": "dense", "n_jobs_forward": 1, "n_jobs_backward": 1}


def certified(*arguments: object, tol: float = 1e-6, **form: object) -> None:
    assert solve(*arguments, **form, tol=tol).gap.max() <= tol


def seconds(*works: Work) -> list[float]:
    """The best of up to seven turns."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(Liblinear|lbfgs)", ConvergenceWarning)
        first = best_times(*works, repeats=1)
        quick = [work for work, taken in zip(works, first, strict=True) if taken < PATIENT]
        later = iter(best_times(*quick, repeats=6 if sum(first) < 1 else 2))
    return [min(taken, next(later)) if taken < PATIENT else taken for taken in first]


def hinge(X: np.ndarray, y: np.ndarray, lams: object = (1.0,)) -> None:
    for lam in lams:
        LinearSVC(loss="hinge", C=lam / 2, fit_intercept=False, random_state=0).fit(X, y)


def clarabel(X: np.ndarray, y: np.ndarray) -> None:
    """At its default accuracy, which is quicker than what ``solver="clarabel"`` asks of it."""
    problem = check_batch(X, y, 1.0, None, None).problem(np.array([0]))
    literal_sdp(problem).sdp.solve(solver=cp.CLARABEL)


def both_passes(layer: Callable, size: int, n: int, p: int, warm: bool = False) -> Work:
    """If ``warm``, a conic layer starts from its solution before a change in ``X``."""
    generator = torch.Generator().manual_seed(0)
    X = torch.randn(10, n, p, dtype=torch.float64, generator=generator)
    y = (X[..., 0] + torch.randn(10, n, generator=generator)).sign()
    before = X + CHANGE * torch.randn(X.shape, generator=generator)
    options = {"start": layer(before[:size], y[:size])} if warm else {}

    def work() -> None:
        result = layer(X[:size].requires_grad_(), y[:size], **options)
        getattr(result, "w", result).sum().backward()

    return work


def race(case: tuple[str, str, int, int, int]) -> dict[str, object]:
    """``case`` holds the kind of work, the peer, the number of problems, and their shape."""
    kind, peer, count, n, p = case
    if kind in (COLD, WARM):
        layers = {"qpth": qpth_hinge, "ours, cold": ConicSVMLayer(1.0)}
        other = layers[peer]
        works = [
            both_passes(ConicSVMLayer(1.0), count, n, p, kind == WARM),
            both_passes(other, count, n, p),
        ]
    elif kind == "Path of κ":
        X, y = clustered(n, p)
        kappas, shares = np.linspace(0, 0.5, count + 1)[1:], np.linspace(0, 1, count + 2)[1:-1]
        works = [
            partial(certified, X, y, kappa=kappas),
            partial(hinge, X, y, shares / (1 - shares)),
        ]
    else:
        X, y = clustered(n, p)
        other = clarabel if peer == "Clarabel" else hinge
        works = [partial(certified, X, y, lam=1.0), partial(other, X, y)]
    ours, theirs = seconds(*works)
    return {
        "Work": f"{kind}, {n:,} × {p:,}" + (f", {count} at once" if count > 1 else ""),
        "Ours, s": ours,
        "Peer": peer,
        "Peer, s": theirs,
        "Peer ÷ ours": theirs / ours,
    }


def race_on_episodes(case: tuple[int, int, str, float, int]) -> dict[str, object]:
    """``case`` holds the shape, the rows' form, the share of wrong labels, and the episodes."""
    n, p, form, wrong, count = case
    X, y = episodes(n, p, signal=SIGNAL, wrong=wrong, form=form, count=count, n_classes=WAYS)

    def ours(tol: float) -> None:
        layer = ConicSVMLayer(LAYER_LAM, n_classes=WAYS, tol=tol)
        layer(X.clone().requires_grad_(), y).w.cos().sum().backward()

    def peer() -> None:
        C = torch.full((count, n), HINGE_C)
        hinge_weights(X.clone().requires_grad_(), y, C, WAYS).cos().sum().backward()

    tight, loose, theirs = seconds(partial(ours, 1e-6), partial(ours, 1e-3), peer)
    return {
        "Episodes": f"{n} × {p}, {form}, {wrong:.0%} wrong",
        "Ours, s": tight,
        "At `tol=1e-3`, s": loose,
        "qpth, s": theirs,
        "Ours ÷ qpth": tight / theirs,
    }


def race_in_cvxpylayers(case: tuple[str, int, int, int | None, bool]) -> dict[str, object]:
    """``case`` holds the kind of features, the shape, the classes, and whether diffcp runs too."""
    kind, n, p, n_classes, with_diffcp = case
    X, y = training_batch(kind, n, p, n_classes)

    def gradient(solver: str) -> torch.Tensor:
        rows = X.clone().requires_grad_()
        w = ConicSVMLayer(1.0, solver=solver, n_classes=n_classes)(rows, y).w
        return torch.autograd.grad(w.cos().sum(), rows)[0]

    works = {"Ours": partial(gradient, "cvxpylayers")}
    if with_diffcp:
        program = cvxpylayer.parametric_sdp(n, p, n_classes or 1, budgeted=False)
        dense = CvxpyLayer(*program, solver="DIFFCP", canon_backend="COO", solver_args=DIFFCP_DENSE)
        use_dense = mock.patch.object(cvxpylayer, "compiled_layer", lambda *shape: dense)
        works["diffcp, dense"] = use_dense(partial(gradient, "cvxpylayers"))
    native = gradient("auto")
    row: dict[str, object] = {"Batch": f"{n} × {p}, {n_classes or 2} classes, {kind}"}
    for name, work in works.items():  # which also compiles our layer, outside the timing
        row[f"{name}, gradient error"] = f"{(work() - native).norm() / native.norm():.0e}"
    times = seconds(*works.values())
    row |= {f"{name}, s": taken for name, taken in zip(works, times, strict=True)}
    return row | ({"Ours ÷ diffcp": times[0] / times[1]} if with_diffcp else {})


def two_classes(bench: Bench) -> None:
    cases = [
        ("Solve", "Clarabel", 1, 1000, 30),
        ("Solve", "`LinearSVC`", 1, 1000, 30),
        ("Path of κ", "`LinearSVC`", 100, 1000, 30),
        ("Solve", "`LinearSVC`", 1, 100_000, 100),
        ("Solve", "`LinearSVC`", 1, 5000, 2000),
        (COLD, "qpth", 1, 128, 32),
        (COLD, "qpth", 10, 128, 32),
        (WARM, "ours, cold", 1, 128, 32),
        (WARM, "qpth", 1, 128, 32),
    ]
    small = [(kind, peer, min(count, 2), 12, 3) for kind, peer, count, *_ in cases[:3] + cases[-1:]]
    runs = bench.run(race, case=bench.size(cases, small), timed=True)
    bench.show("Two classes", runs.drop(columns="case"))


def wide_episodes(bench: Bench) -> None:
    shapes = [(25, 640), (75, 640)]
    forms = ["unit", "centred", "constant"]
    cases = [(*shape, form, wrong, 8) for shape in shapes for form in forms for wrong in (0, 0.4)]
    small = [(10, 12, "unit", 0.4, 1)]
    runs = bench.run(race_on_episodes, case=bench.size(cases, small), timed=True)
    bench.show("Eight five-class episodes, both passes", runs.drop(columns="case"))


def through_cvxpylayers(bench: Bench) -> None:
    cases = [
        *((kind, 128, 32, None, True) for kind in ("Gaussian", "unit rows", "collinear", "ReLU")),
        ("badly scaled", 128, 32, None, False),
        ("unit rows", 128, 64, None, False),
        ("unit rows", 128, 16, 10, False),
    ]
    small = [("Gaussian", 12, 4, None, True)]
    runs = bench.run(race_in_cvxpylayers, case=bench.size(cases, small), timed=True)
    bench.show("Both passes through cvxpylayers", runs.drop(columns="case"))


if __name__ == "__main__":
    main(two_classes, wide_episodes, through_cvxpylayers)
