"""Test error on contaminated training data, and how well the faulty rows are found.

python benchmarks/accuracy.py --data FOLDER   (CSV files whose last column is the class)
"""

import argparse
import itertools
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from cleanlab.rank import get_label_quality_scores
from common import binary_sets, show
from joblib import Parallel, delayed
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV, cross_val_predict, train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

from rsvm_torch import ConicSVCCV
from rsvm_torch.datasets import flip_labels, make_gaussians

FLIPS = {"10% flipped": 0.1, "20% flipped": 0.2, "30% flipped": 0.3}
FAULTS = ("clean", *FLIPS, "10% clustered", "10% spread")
MOST_TRAINING_ROWS = 1500  # keeps the peers' grid searches to minutes


def contaminate(
    X: np.ndarray, y: np.ndarray, fault: str, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """The paper's outliers, placed in the data's own units by its class means and deviations."""
    if fault in FLIPS or fault == "clean":
        return X, flip_labels(y, FLIPS.get(fault, 0), random_state=seed)
    random, X, y = np.random.RandomState(seed), X.copy(), y.copy()
    rows = random.permutation(len(y))[: len(y) // 10]
    means = np.array([X[y < 0].mean(0), X[y > 0].mean(0)])
    noise = X.std(0) * random.standard_normal((len(rows), X.shape[1]))
    if fault == "10% spread":
        X[rows] = means[(y[rows] > 0).astype(int)] + 10 * noise
    else:  # each class takes its turn as the outliers' label
        far = means.mean(0) + 10 * (means[seed % 2] - means.mean(0))
        X[rows], y[rows] = far + np.sqrt(0.001) * noise, 1 - 2 * (seed % 2)
    return X, y


def compare(
    X: np.ndarray, y: np.ndarray, X_test: np.ndarray, y_test: np.ndarray, faulty: np.ndarray
) -> dict:
    ours, grid = ConicSVCCV().fit(X, y), {"C": np.logspace(-3, 2, 8)}
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        hinge, logistic = (
            make_pipeline(StandardScaler(), GridSearchCV(peer, grid)).fit(X, y)
            for peer in (LinearSVC(loss="hinge", random_state=0), LogisticRegression())
        )
        tuned = logistic[-1].best_estimator_
        chances = cross_val_predict(tuned, logistic[0].transform(X), y, method="predict_proba")
    models = {"hinge": hinge, "logistic": logistic, "ConicSVCCV": ours}
    row = {name: 100 * (1 - model.score(X_test, y_test)) for name, model in models.items()}
    if faulty.any():
        row["hinge slack"] = roc_auc_score(
            faulty, np.maximum(0, 1 - y * hinge.decision_function(X))
        )
        row["cleanlab"] = roc_auc_score(faulty, -get_label_quality_scores((y + 1) // 2, chances))
        row["suspect_scores_"] = roc_auc_score(faulty, ours.suspect_scores_)
    return row


def on_real_data(X: np.ndarray, y: np.ndarray, fault: str, seed: int) -> dict:
    size = min(int(0.7 * len(y)), MOST_TRAINING_ROWS)
    X, X_test, y, y_test = train_test_split(X, y, train_size=size, stratify=y, random_state=seed)
    dirty, labels = contaminate(X, y, fault, seed)
    return compare(dirty, labels, X_test, y_test, (dirty != X).any(1) | (labels != y))


def on_generator(p: int, seed: int) -> dict:
    random = np.random.RandomState(seed)
    X, y, bayes = make_gaussians(
        200, p, outliers="clustered", return_bayes=True, random_state=random
    )
    test = make_gaussians(100_000, p, bayes=bayes, random_state=random)
    return {"features": p, **compare(X, y, *test, np.zeros(200, bool))}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--splits", type=int, default=10)
    args = parser.parse_args()
    sets, parallel = binary_sets(args.data), Parallel(-1)
    runs = list(itertools.product(sets, FAULTS, range(args.splits)))
    rows = parallel(delayed(on_real_data)(*sets[name], *run) for name, *run in runs)
    table = pd.DataFrame(runs, columns=["set", "fault", "seed"]).join(pd.DataFrame(rows))

    means = table.drop(columns=["set", "seed"]).groupby("fault", sort=False).mean()
    show(means[["hinge", "logistic", "ConicSVCCV"]], "test error, %", 2)
    show(means[["hinge slack", "cleanlab", "suspect_scores_"]].dropna(), "AUROC on the faults", 3)
    for model in ("ConicSVCCV", "hinge", "logistic"):
        show(table.pivot_table(model, "set", "fault", sort=False), f"{model}, by set")
    runs = itertools.product((2, 3, 5, 10, 30), range(2 * args.splits))
    generated = pd.DataFrame(parallel(delayed(on_generator)(*run) for run in runs))
    show(generated.groupby("features").mean(), "clustered generator, σ = 0.2, 200 rows", 2)


if __name__ == "__main__":
    main()
