"""A solve respects the process: its memory, its threads, its devices and Ctrl-C."""

import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.optimize
import scs
import torch
from problems import clustered, separable

from rsvm_torch import ConicSVMLayer, ProblemTooLargeError, solve
from rsvm_torch.solver.native import newton, waves
from rsvm_torch.support import memory, threads

X, y = clustered(60, 4)


def test_overlapping_solves_leave_blas_as_it_was(monkeypatch):
    @contextmanager
    def limit(limits):
        """Like a library that heeds only the thread that first set it."""
        owner, before, blas.threads = threading.current_thread(), blas.threads, limits
        yield
        if threading.current_thread() is owner:
            blas.threads = before

    def overlapping(problem, *arguments):
        entered, awaited = (
            (first_in, second_in) if problem.parameter == 1 else (second_in, first_out)
        )
        entered.set()
        awaited.wait(30)
        return original(problem, *arguments)

    first_in, second_in, first_out = (threading.Event() for _ in range(3))
    original, blas = waves.solve_together, SimpleNamespace(threads=8, limit=limit)
    monkeypatch.setattr(threads, "_blas", lambda: blas)
    monkeypatch.setattr(waves, "solve_together", overlapping)
    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(solve, X, y, lam=1.0)
        assert first_in.wait(30) and blas.threads == 1
        second = pool.submit(solve, X, y, lam=2.0)
        first.result()
        first_out.set()
        assert second.result().status == "optimal"
    assert blas.threads == 8


def test_ctrl_c_stops_a_path_at_once(monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(newton, "line_search", interrupted)
        solve(X, y, kappa=np.linspace(0.1, 0.5, 500))
    assert solve(X, y, lam=1.0).status == "optimal"


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("form", [{"lam": 1e3}, {"kappa": 1e-3}], ids=str)
@pytest.mark.parametrize("max_iter", [1, 4])
def test_max_iter_bounds_every_attempt(max_iter, form, monkeypatch):
    steps, original = [], newton.line_search
    monkeypatch.setattr(newton, "line_search", lambda *a: steps.append(1) or original(*a))
    monkeypatch.delattr(scipy.optimize, "nnls")
    found = solve(X, y, **form, max_iter=max_iter)
    assert found.status == "max_iter" and found.n_iter == len(steps) == max_iter


def test_a_large_hard_margin_avoids_the_call_that_ctrl_c_cannot_stop(monkeypatch):
    monkeypatch.delattr(scipy.optimize, "nnls")
    assert solve(*separable(3000, 200), kappa=0.0, tol=1e-2).status == "optimal"


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_a_child_can_solve_after_its_parent_has():
    code = """
import os, signal, numpy, scipy.sparse, rsvm_torch
X = scipy.sparse.eye_array(40, 70_000, format="csr")
rsvm_torch.solve(X, numpy.arange(40) % 4, lam=[1.0, 2.0], n_classes=4)
if child := os.fork():
    os._exit(os.waitpid(child, 0)[1] != 0)
signal.alarm(60)
rsvm_torch.solve(X, numpy.arange(40) % 4, lam=[1.0, 2.0], n_classes=4)
"""
    subprocess.run(
        [sys.executable, "-c", code], env=os.environ | {"OMP_NUM_THREADS": "2"}, check=True
    )


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
@pytest.mark.parametrize("solver", ["scs", "cvxpylayers"])
def test_ctrl_c_inside_scs_is_an_interrupt(solver, monkeypatch):
    def endless(self, data, cone, **options):
        build(self, data, cone, **options | {"eps_abs": 0, "eps_rel": 0, "max_iters": 10**6})
        threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()

    build = scs.SCS.__init__
    monkeypatch.setattr(scs.SCS, "__init__", endless)
    with pytest.raises(KeyboardInterrupt):
        (
            partial(solve, lam=1.0, solver=solver)
            if solver == "scs"
            else ConicSVMLayer(1.0, solver=solver)
        )(X, y)


@pytest.mark.parametrize(
    "files",
    [
        {"cgroup": "0::/a/b", "a/memory.max": "90000000", "a/memory.current": "60000000",
         "a/memory.stat": "anon 5\ninactive_file 10000000", "a/b/memory.max": "max"},
        {"cgroup": "4:memory:/elsewhere", "memory/memory.limit_in_bytes": "90000000",
         "memory/memory.usage_in_bytes": "50000000"},
        {"cgroup": "0::/", "memory.max": "90000000", "memory.current": "89000000",
         "memory.stat": "active_file 30000000\ninactive_file 4000000\nslab_reclaimable 5000000"},
    ],
    ids=["version 2", "version 1", "mostly page cache"],
)  # fmt: skip
def test_a_containers_limit_counts_paths_batches_and_cones(files, tmp_path, monkeypatch):
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content + "\n")
    monkeypatch.setattr(memory, "CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "MEMBERSHIP", tmp_path / "cgroup")
    rows, labels = clustered(2000, 40)
    assert solve(rows, labels, lam=1.0).status == "optimal"
    for too_large in (
        lambda: solve(rows, labels, lam=np.ones(1000)),
        lambda: solve(rows, labels > 0, lam=1.0, n_classes=1000),
        lambda: solve(rows, labels, lam=1.0, solver="scs"),
        lambda: ConicSVMLayer(np.ones(100))(rows, labels),
    ):
        with pytest.raises(ProblemTooLargeError, match="the 40 MB that this process has left"):
            too_large()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_a_new_process_imports_little_and_heeds_ulimit():
    code = """
import resource, sys, numpy, psutil, rsvm_torch
print(*sys.modules)
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 10**8, -1))
rsvm_torch.solve(numpy.ones((1500, 1500)), numpy.ones(1500), lam=numpy.ones(2000))
"""
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    loaded = set(ended.stdout.split())
    assert "rsvm_torch" in loaded and not {"lightning", "cvxpy", "matplotlib", "numba"} & loaded
    assert "ProblemTooLargeError" in ended.stderr.splitlines()[-1]


def test_a_device_without_float64_gets_float32(monkeypatch):
    expected = solve(X, y, lam=1.0)
    monkeypatch.setattr("rsvm_torch.support.checks.WITHOUT_FLOAT64", ("cpu",))
    rows = torch.tensor(X, dtype=torch.float32, requires_grad=True)
    torch.testing.assert_close(solve(rows, y, lam=1.0).w, expected.w.float())
    ConicSVMLayer(1.0)(rows, y).w.sum().backward()
    assert rows.grad.any() and rows.grad.isfinite().all()


@pytest.mark.skipif(not torch.mps.is_available(), reason="needs Apple's GPU")
def test_answers_on_apples_gpu():
    solution = solve(torch.tensor(X).float().to("mps"), y, kappa=0.2)
    assert solution.w.device.type == "mps"
    assert solution.objective.item() == pytest.approx(solve(X, y, kappa=0.2).objective.item(), 1e-5)
