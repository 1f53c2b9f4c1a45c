"""What the screen, the certified solve and the refinement each add. See docs/ablation.md."""

import copy
import warnings

import data
import numpy as np
import pandas as pd
from common import Bench, main, summary
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegressionCV
from sklearn.model_selection import StratifiedKFold
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

from rsvm_torch import ConicSVCCV, Solution
from rsvm_torch.estimators import stages
from rsvm_torch.estimators.classifier import Classifier, class_indices
from rsvm_torch.estimators.features import Features
from rsvm_torch.estimators.folds import Fold, Validation

FAULTS = (
    "clean",
    "20% flipped",
    "10% most confident",
    "30% one-way",
    "10% clustered at 1",
    "10% clustered at 2",
    "10% clustered at 5",
)
TRAINING_ROWS = 500
FOLDS = StratifiedKFold(5, shuffle=True, random_state=0)  # those of ConicSVCCV
# With this share of the refinement's lam, a row on the other class's margin costs the hinge what it
# costs the refinement at the wide spread.
HINGE_SHARE = 0.25
DEFAULT = "screen + solve + refinement"
MODELS = (
    "logistic",
    "gradient boosting",
    "solve",
    "solve + refinement",
    "hinge + refinement",
    "screen + logistic",
    "screen + solve",
    DEFAULT,
    "screen + hinge + refinement",
)
# Each question is answered by the error of its first model less that of its second.
GAINS = {
    "the screen, to logistic": ("logistic", "screen + logistic"),
    "the screen, to the default": ("solve + refinement", DEFAULT),
    "the solve over logistic, unscreened": ("logistic", "solve"),
    "the solve over logistic, screened": ("screen + logistic", "screen + solve"),
    "the refinement": ("screen + solve", DEFAULT),
    "the conic start over the hinge's, unscreened": ("hinge + refinement", "solve + refinement"),
    "the conic start over the hinge's, screened": ("screen + hinge + refinement", DEFAULT),
    "the default over screen + logistic": ("screen + logistic", DEFAULT),
}


class Staged(ConicSVCCV):
    """Also refines from a hinge SVM's solution, and refits unrefined without solving its folds."""

    def unrefined(self, X: np.ndarray, y: np.ndarray) -> ConicSVCCV:
        """What ``refine=False`` gives on the rows of the last fit."""
        return copy.copy(self).set_params(refine=False).fit(X, y)

    def _run(
        self, validation: Validation, splits: list[tuple[np.ndarray, np.ndarray]]
    ) -> list[Fold]:
        if self.refine:
            self.folds = super()._run(validation, splits)
            return self.folds
        return [f._replace(decisions=f.decisions[:1], merit=f.merit[:1]) for f in self.folds]

    def _finish(self, features: Features, solution: Solution, spread: float | None) -> Classifier:
        if self.refine:
            lam, last_spread = float(solution.lam), spread or stages.default_spread(features)
            hinge = LinearSVC(C=HINGE_SHARE * lam / 2, loss="hinge", fit_intercept=False)
            hinge.set_params(max_iter=10_000, random_state=0)
            with warnings.catch_warnings(action="ignore"):  # it is only a start
                hinge.fit(features.rows, features.labels, features.weight)
            w = stages.refiner(features).descend(hinge.coef_, lam, last_spread)[-1]
            self.from_hinge_ = features.classifier(w)
        return super()._finish(features, solution, spread)


def ours(rows: data.Dataset, fault: str, screen: bool, seed: int) -> dict[str, float]:
    train, prefix = spoilt(rows, fault, seed), "screen + " * screen
    refined = Staged(screen=screen).fit(train.X, train.y)
    predictions = {
        "solve": refined.unrefined(train.X, train.y).predict(train.X_test),
        "solve + refinement": refined.predict(train.X_test),
        "hinge + refinement": class_indices(refined.from_hinge_.scores(train.X_test)),
    }
    if screen:
        scaled = refined.from_hinge_.scaling.apply
        tuned = logistic(scaled(train.X), train.y, refined.trust_)
        predictions["logistic"] = tuned.predict(scaled(train.X_test))
    return {prefix + name: error(train, labels) for name, labels in predictions.items()}


def peer(rows: data.Dataset, fault: str, model: str, seed: int) -> dict[str, float]:
    train = spoilt(rows, fault, seed)
    scaled = StandardScaler().fit(train.X).transform
    if model == "logistic":
        fitted = logistic(scaled(train.X), train.y)
    else:
        fitted = HistGradientBoostingClassifier(random_state=0).fit(scaled(train.X), train.y)
    return {"error": error(train, fitted.predict(scaled(train.X_test)))}


def spoilt(rows: data.Dataset, fault: str, seed: int) -> data.Dataset:
    return data.contaminate(rows.split(seed, TRAINING_ROWS), fault, seed)


def logistic(
    X: np.ndarray, y: np.ndarray, weight: np.ndarray | None = None
) -> LogisticRegressionCV:
    with warnings.catch_warnings(action="ignore"):
        return LogisticRegressionCV(cv=FOLDS, scoring="accuracy").fit(X, y, sample_weight=weight)


def error(train: data.Dataset, predicted: np.ndarray) -> float:
    return 100 * np.mean(predicted != train.y_test)


def tables(bench: Bench) -> None:
    grid = {
        "rows": data.two_class_tables(bench),
        "fault": bench.size(FAULTS, FAULTS[-1:]),
        "seed": bench.seeds(3),
    }
    peers, keys = ["logistic", "gradient boosting"], list(grid)
    own = bench.run(ours, screen=[False, True], **grid).drop(columns="screen")
    runs = pd.concat(
        [
            bench.run(peer, model=peers, peers=peers, **grid),
            own.melt(keys, var_name="model", value_name="error").dropna(),
        ]
    )
    scope = f"{len(grid['rows'])} tables, {len(grid['seed'])} splits"
    errors = summary(runs, "error", "fault", "model", best="min", within="rows").T
    errors = errors.reindex(MODELS)
    bench.show(f"Test error, % ({scope})", errors.rename(index={DEFAULT: f"{DEFAULT} (default)"}))

    wide = runs.pivot_table("error", keys, "model", sort=False)
    gains = pd.DataFrame({name: wide[a] - wide[b] for name, (a, b) in GAINS.items()})
    gains = gains.reset_index().melt(keys, var_name="gain from", value_name="gain")
    title = f"Points of test error saved, paired by split ({scope})"
    bench.show(title, summary(gains, "gain", "gain from", "fault", within="rows"))


if __name__ == "__main__":
    main(tables)
