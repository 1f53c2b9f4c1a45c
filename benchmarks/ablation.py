"""What the outlier filter, the solve, the refinement and the blend each add."""

import warnings
from unittest import mock

import data
import numpy as np
import pandas as pd
from common import Bench, main, summary
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegressionCV
from sklearn.model_selection import StratifiedKFold
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

from rsvm_torch import ConicSVCCV
from rsvm_torch.labels.scores import class_indices
from rsvm_torch.linear.estimators import cv
from rsvm_torch.linear.search.blend import Blend
from rsvm_torch.linear.search.candidates import Candidates
from rsvm_torch.linear.search.scope import DISCRIMINANTS, scope_of

FAULTS = ("clean", "20% flipped", "30% one-way", "10% clustered at 2", "10% clustered at 5")
TRAINING_ROWS = 500
FOLDS = StratifiedKFold(5, shuffle=True, random_state=0)  # those of ConicSVCCV
# With this share of the refinement's lam, a row on the other class's margin costs the hinge what it
# costs the refinement at the wide spread.
HINGE_SHARE = 0.25
PEERS = ("logistic", "gradient boosting")
SVM, WITH_LOGISTIC, DEFAULT = "filter + solve + refinement", "... + logistic", "... + discriminants"
SETTINGS = {
    "solve + refinement": {"screen": False, "refine": True},
    "filter + solve": {"refine": False},
    SVM: {"refine": True},
    WITH_LOGISTIC: {},
    DEFAULT: {},
}
# Each question is answered by the error of its first model less that of its second.
GAINS = {
    "the filter, to logistic": ("logistic", "filter + logistic"),
    "the filter, to the SVM": ("solve + refinement", SVM),
    "the refinement": ("filter + solve", SVM),
    "the conic start over the hinge's, unfiltered": ("hinge + refinement", "solve + refinement"),
    "the conic start over the hinge's, filtered": ("filter + hinge + refinement", SVM),
    "blending in logistic models": (SVM, WITH_LOGISTIC),
    "blending in discriminants": (WITH_LOGISTIC, DEFAULT),
}


class Staged(ConicSVCCV):
    """Keeps the outcome of its search."""

    def _adopt(self, blend: Blend) -> None:
        self.outcome = blend
        super()._adopt(blend)


def from_hinge(blend: Blend, X: np.ndarray) -> np.ndarray:
    """The classes of ``X``, had the last refinement started from a hinge SVM's solution."""
    features, lams, point = blend.features, blend.trials.lam, blend.choice.point
    hinge = LinearSVC(C=HINGE_SHARE * lams[point] / 2, loss="hinge", fit_intercept=False)
    hinge.set_params(max_iter=10_000, random_state=0)
    with warnings.catch_warnings(action="ignore"):  # it is only a start
        hinge.fit(features.rows, features.labels, features.weight)
    w = Candidates(features, lams, {point: hinge.coef_}, rough=False)[blend.choice]
    return class_indices(features.model(w).scores(X))


def ours(rows: data.Dataset, fault: str, model: str, seed: int) -> dict[str, float]:
    """The error of ``model``, and on a table those of the variants that can share its fit."""
    train = training_set(rows, fault, seed)
    left_out = DISCRIMINANTS if model == WITH_LOGISTIC else ()
    with mock.patch.object(cv, "scope_of", lambda *given: scope_of(*given).without(*left_out)):
        fitted = Staged(**SETTINGS[model]).fit(train.X, train.y)
    predictions = {model: fitted.predict(train.X_test)}
    if fitted.refine is True and rows.X_test is None:
        predictions[model.replace("solve", "hinge")] = from_hinge(fitted.outcome, train.X_test)
    if model == SVM and rows.X_test is None:
        scaled = fitted.outcome.features.scaling.apply
        tuned = logistic(scaled(train.X), train.y, fitted.trust_)
        predictions["filter + logistic"] = tuned.predict(scaled(train.X_test))
    return {name: error(train, labels) for name, labels in predictions.items()}


def peer(rows: data.Dataset, fault: str, model: str, seed: int) -> dict[str, float]:
    train = training_set(rows, fault, seed)
    scaled = StandardScaler().fit(train.X).transform
    if model == "logistic":
        fitted = logistic(scaled(train.X), train.y)
    else:
        fitted = HistGradientBoostingClassifier(random_state=0).fit(scaled(train.X), train.y)
    return {model: error(train, fitted.predict(scaled(train.X_test)))}


def training_set(rows: data.Dataset, fault: str, seed: int) -> data.Dataset:
    return data.contaminate(rows.split(seed, TRAINING_ROWS), fault, seed)


def logistic(
    X: np.ndarray, y: np.ndarray, weight: np.ndarray | None = None
) -> LogisticRegressionCV:
    with warnings.catch_warnings(action="ignore"):
        return LogisticRegressionCV(cv=FOLDS, scoring="accuracy").fit(X, y, sample_weight=weight)


def error(train: data.Dataset, predicted: np.ndarray) -> float:
    return 100 * np.mean(predicted != train.y_test)


def by_model(*frames: pd.DataFrame) -> pd.DataFrame:
    """A row for each model of each run."""
    runs = pd.concat(frames).drop(columns="model")
    return runs.melt(["rows", "fault", "seed"], var_name="model", value_name="error").dropna()


def tables(bench: Bench) -> None:
    grid = {
        "rows": data.two_class_tables(bench),
        "fault": bench.size(FAULTS, FAULTS[-1:]),
        "seed": bench.seeds(3),
    }
    runs = by_model(
        bench.run(peer, model=PEERS, peers=PEERS, **grid), bench.run(ours, model=SETTINGS, **grid)
    )
    scope = f"{len(grid['rows'])} tables, {len(grid['seed'])} splits"
    errors = summary(runs, "error", "fault", "model", best="min", within="rows").T
    bench.show(f"Test error, % ({scope})", errors)

    wide = runs.pivot_table("error", list(grid), "model", sort=False)
    gains = pd.DataFrame({name: wide[a] - wide[b] for name, (a, b) in GAINS.items()})
    gains = gains.reset_index().melt(list(grid), var_name="gain from", value_name="gain")
    title = f"Points of test error saved, paired by split ({scope})"
    bench.show(title, summary(gains, "gain", "gain from", "fault", within="rows"))


def noisy(bench: Bench) -> None:
    models = [model for model in SETTINGS if model != "filter + solve"]
    runs = bench.run(ours, rows=data.noisy_sets(bench), fault=["as given"], model=models, seed=[0])
    if not runs.empty:
        runs = summary(
            data.by_purpose(by_model(runs), "rows"), "error", "sets", "model", best="min"
        ).T
    bench.show("Real wrong labels: test error, %", runs)


if __name__ == "__main__":
    main(tables, noisy)
