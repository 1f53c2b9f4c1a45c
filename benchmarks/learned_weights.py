"""Row weights that are learned through the solve, from a hundred random rows that were checked."""

import sys
import time
from pathlib import Path

import data
import numpy as np
import pandas as pd
import torch
from common import Bench, main, summary

from rsvm_torch import ConicSVCCV, ConicSVMLayer

sys.path.append(str(Path(__file__).parents[1] / "examples"))
from row_weights import learned_weights, prepared

ROWS, CHECKED = 1000, 100
CORRECTED = "checked labels corrected"
UPWEIGHTED = "and counted four times"
LEARNED = "learned weights"
VERIFIED = "ConicSVCCV, verified_labels"
LAMS = (3.0, 10.0, 30.0, 100.0)  # each SVM gets the best on the tuning sets, with one seed
TOL = 1e-3


def one_run(task: data.Dataset, way: str, lam: float, seed: int) -> dict[str, float]:
    X, given, truth = task.X[:ROWS], task.y[:ROWS], task.y_true[:ROWS]
    is_checked = np.random.default_rng(seed).permutation(len(X)) < min(CHECKED, len(X) // 2)
    corrected = np.where(is_checked, truth, given)
    start = time.process_time()
    if way == VERIFIED:
        verified = np.where(is_checked, truth, np.nan)
        predicted = ConicSVCCV().fit(X, given, verified_labels=verified).predict(task.X_test)
    else:
        rows, test_rows = (prepared(torch.tensor(own), torch.tensor(X)) for own in (X, task.X_test))
        y, is_checked = torch.tensor(corrected), torch.tensor(is_checked)
        layer = ConicSVMLayer(lam, n_classes=task.n_classes, tol=TOL)
        weight = 1 + 3 * is_checked * (way == UPWEIGHTED)
        if way == LEARNED:
            weight = learned_weights(layer, rows, y, is_checked)
        predicted = (test_rows @ layer(rows, y, weight).w.T).argmax(1).numpy()
    seconds = time.process_time() - start
    return {"error": 100 * np.mean(predicted != task.y_test), "seconds": seconds}


def at_best_lam(bench: Bench, sets: list[data.Dataset], way: str) -> pd.DataFrame:
    lam = 0.0  # ConicSVCCV chooses its own
    if way != VERIFIED:
        tuning = [task for task in sets if task.name in data.TUNING]
        tried = bench.run(one_run, task=tuning, way=[way], lam=bench.size(LAMS, [3.0]), seed=[0])
        lam = float(tried.groupby("lam").error.mean().idxmin())
    return bench.run(one_run, task=sets, way=[way], lam=[lam], seed=bench.seeds(3))


def checked_rows(bench: Bench) -> None:
    title = f"With {CHECKED} random rows checked: test error, %"
    if not (sets := data.noisy_sets(bench)):
        return bench.show(title, pd.DataFrame())
    ways = (CORRECTED, UPWEIGHTED, LEARNED, VERIFIED)
    runs = pd.concat(at_best_lam(bench, sets, way) for way in ways)
    means = summary(data.by_purpose(runs, "task"), "error", "way", "sets", within="task")
    bench.show(title, means.join(runs.groupby("way")[["lam", "seconds"]].mean()))
    bench.show("By set", summary(runs, "error", "task", "way", best="min"))


if __name__ == "__main__":
    main(checked_rows)
