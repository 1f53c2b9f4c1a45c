"""``rsvm review`` on tables as they were found: the wrong labels that it finds, and its cost."""

import contextlib
import io
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import data
import numpy as np
import pandas as pd
from cleanlab.rank import get_label_quality_scores
from common import Bench, main
from sklearn.base import BaseEstimator
from sklearn.compose import make_column_transformer
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import StratifiedKFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from rsvm_torch.__main__ import main as rsvm
from rsvm_torch.datasets import flip_labels

FLIPS = 0.1
CLASS_SPREAD = 0.35  # of the means, over that of the rows within a class
# Runs the command, and prints its processor seconds and its most resident megabytes. On Linux.
MEASURED = """
import pathlib, re, time
from rsvm_torch.__main__ import main
main()
peak = re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())
print(time.process_time(), int(peak[1]) * 1024 / 1e6)
"""


def run_review(path: Path, out: Path, *options: str) -> tuple[pd.DataFrame, float]:
    """What the command writes for a file or a folder, and its seconds."""
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        start = time.process_time()
        rsvm(["review", str(path), "--label", "label", "--out", str(out), *options])
        seconds = time.process_time() - start
    return pd.read_csv(out), seconds


def reviewed(table: pd.DataFrame, *options: str) -> tuple[pd.DataFrame, float]:
    """The review of a table with the column ``label``, as a CSV file."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        table.to_csv(path, index=False)
        return run_review(path, path, *options)


def label_issues(model: BaseEstimator, X: object, y: np.ndarray) -> np.ndarray:
    """Cleanlab's scores from a model's held-out probabilities. The most suspect is the highest."""
    folds = StratifiedKFold(5, shuffle=True, random_state=0)
    with warnings.catch_warnings(action="ignore"):
        probabilities = cross_val_predict(model, X, y, cv=folds, method="predict_proba")
    return -get_label_quality_scores(np.unique(y, return_inverse=True)[1], probabilities)


def by_cleanlab(features: pd.DataFrame, y: np.ndarray) -> np.ndarray:
    numbers = features.select_dtypes("number").columns.tolist()
    imputed = make_pipeline(SimpleImputer(strategy="median", add_indicator=True), StandardScaler())
    others = [
        (TfidfVectorizer(), name)
        if name == "text"
        else (OneHotEncoder(handle_unknown="ignore"), [name])
        for name in features.columns.difference(numbers)
    ]
    model = make_pipeline(
        make_column_transformer((imputed, numbers), *others), LogisticRegression()
    )
    return label_issues(model, features, y)


def one_run(table: data.Frame, seed: int) -> dict[str, float]:
    truth = np.unique(table.labels, return_inverse=True)[1]
    y = flip_labels(truth, FLIPS, random_state=seed)
    found, seconds = reviewed(table.features.assign(label=y))
    return {
        "cleanlab": roc_auc_score(y != truth, by_cleanlab(table.features, y)),
        "rsvm review": roc_auc_score(y != truth, found.suspect_score),
        "seconds": seconds,
    }


def generated(n_rows: int) -> data.Frame:
    """Five numbers, a category and a text, of which each says something of three classes."""
    table, random = data.generated("table", 3, n_rows=n_rows), np.random.default_rng(0)
    words = 3 * random.zipf(1.3, (n_rows, 12)) + table.y[:, None] * random.integers(
        2, size=(n_rows, 12)
    )
    features = pd.DataFrame(table.X.round(3)).add_prefix("x")
    features["kind"] = [f"k{k}" for k in table.y + random.integers(8, size=n_rows)]
    features["text"] = [" ".join(f"w{word % 20_000}" for word in row) for row in words]
    return data.Frame("generated", features, table.y)


def many_class_cost(
    n_rows: int, n_columns: int, n_classes: int, n_checked: int
) -> dict[str, float]:
    """Gaussian classes. The command runs in a process of its own, whose peak of memory is taken."""
    random = np.random.default_rng(0)
    truth = np.arange(n_rows) % n_classes
    means = CLASS_SPREAD * random.normal(size=(n_classes, n_columns))
    X = (means[truth] + random.normal(size=(n_rows, n_columns))).round(4)
    y = flip_labels(truth, FLIPS, random_state=0)
    table = pd.DataFrame(X).add_prefix("x").assign(label=y)
    table["verified_label"] = pd.Series(truth, dtype="Int64").sample(n_checked, random_state=0)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        table.to_csv(path, index=False)
        command = [sys.executable, "-c", MEASURED, "review", path, "--label=label", "--out", path]
        seconds, peak = map(float, subprocess.check_output(command).split()[-2:])
        found = pd.read_csv(path)
    start = time.process_time()
    peer_scores = label_issues(LogisticRegression(), X, y)
    peer_seconds = time.process_time() - start
    return {
        "seconds": seconds,
        "peer, seconds": peer_seconds,
        "time against the peer": seconds / peer_seconds,
        "peak memory, MB": peak,
        "AUROC": roc_auc_score(y != truth, found.suspect_score),
        "peer, AUROC": roc_auc_score(y != truth, peer_scores),
    }


def many_classes(bench: Bench) -> None:
    shape = bench.size((10_000, 384, 1000), (60, 8, 6))
    grid = dict(zip(["n_rows", "n_columns", "n_classes"], ([size] for size in shape), strict=True))
    runs = bench.run(many_class_cost, **grid, n_checked=bench.size([0, 100], [5]), timed=True)
    bench.show("Many classes, beside cross_val_predict with LogisticRegression", runs)


def suspects(bench: Bench) -> None:
    tables = [generated(90)] if bench.quick else data.frames(bench)
    runs = bench.run(one_run, table=tables, seed=bench.seeds(3))
    if not runs.empty:
        runs = runs.drop(columns="seed").groupby("table", sort=False).mean()
        runs.loc["mean"] = runs.mean()
    bench.show(f"With {FLIPS:.0%} flipped: AUROC of the suspects, and processor seconds", runs)


if __name__ == "__main__":
    main(suspects, many_classes)
