"""The default ConicSVCCV against tuned peers: errors, probabilities, suspect rows and time."""

import time
import warnings
from collections.abc import Sequence

import data
import numpy as np
import pandas as pd
from cleanlab.classification import CleanLearning
from cleanlab.rank import get_label_quality_scores
from common import Bench, main, summary, with_error
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression, LogisticRegressionCV
from sklearn.metrics import f1_score, log_loss, roc_auc_score
from sklearn.model_selection import GridSearchCV, StratifiedKFold, cross_val_predict
from sklearn.multiclass import OneVsOneClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, LinearSVC

from rsvm_torch import ConicSVC, ConicSVCCV

OURS, PAIRWISE, LOGISTIC = "ConicSVCCV", "one-vs-one ConicSVC", "logistic"
DISCRIMINANT, IMPUTING = "discriminant", "imputing logistic"
PEERS = (LOGISTIC, DISCRIMINANT, IMPUTING, "hinge", "SVC", "LinearSVC", "CleanLearning")
FOLDS = StratifiedKFold(5, shuffle=True, random_state=0)  # those of ConicSVCCV
FLIPS, OUTLIERS = ("10% flipped", "20% flipped", "30% flipped"), ("10% clustered", "10% spread")


def fitted(model: str, X: np.ndarray, y: np.ndarray, quick: bool) -> BaseEstimator:
    """A default or tuned model. A ``quick`` search has a single candidate."""
    if model == OURS:
        return (ConicSVCCV(1, 2) if quick else ConicSVCCV()).fit(X, y)
    if model == PAIRWISE:
        return OneVsOneClassifier(ConicSVC(lam=10)).fit(X, y)
    if model == LOGISTIC:
        Cs = np.logspace(-1, 2, 7) if sparse.issparse(X) else 10
        return LogisticRegressionCV(Cs=[1] if quick else Cs, cv=FOLDS, scoring="accuracy").fit(X, y)
    if model == IMPUTING:  # its table compares probabilities too
        return LogisticRegressionCV(Cs=1 if quick else 10, cv=FOLDS, scoring="neg_log_loss").fit(
            X, y
        )
    if model == DISCRIMINANT:
        return LinearDiscriminantAnalysis(solver="lsqr", shrinkage=0.5).fit(X, y)
    if model == "CleanLearning":
        options = {"seed": 0, "find_label_issues_kwargs": {"n_jobs": 1}}
        return CleanLearning(untrained(fitted(LOGISTIC, X, y, quick)), **options).fit(X, y)
    peer, Cs = {
        "hinge": (LinearSVC(loss="hinge", random_state=0), np.logspace(-3, 2, 8)),
        "SVC": (SVC(kernel="linear"), np.logspace(-2, 1, 4)),
        "LinearSVC": (LinearSVC(random_state=0), np.logspace(-1.5, 0.5, 5)),
    }[model]
    return GridSearchCV(peer, {"C": [1] if quick else Cs}, cv=FOLDS).fit(X, y)


def untrained(search: LogisticRegressionCV) -> LogisticRegression:
    return LogisticRegression(C=np.mean(search.C_))


def one_run(rows: data.Dataset, fault: str, model: str, seed: int, quick: bool) -> dict[str, float]:
    """Everything that the tables need from one fit. Peers get complete, standardised columns."""
    most_rows = None if rows.name in data.MESSY else data.MOST_TRAINING_ROWS
    train = data.contaminate(rows.split(seed, most_rows), fault, seed)
    X, y, X_test, y_test = train.X, train.y, train.X_test, train.y_test
    if model in PEERS and not sparse.issparse(X):
        imputer = SimpleImputer(strategy="median", add_indicator=True)
        scaler = make_pipeline(imputer, StandardScaler()).fit(X)
        X, X_test = scaler.transform(X), scaler.transform(X_test)
    with warnings.catch_warnings(action="ignore" if model in PEERS else None):
        start = time.process_time()
        classifier = fitted(model, X, y, quick)
        seconds, predicted = time.process_time() - start, classifier.predict(X_test)
        result = {"seconds": seconds, "error": 100 * np.mean(predicted != y_test)}
        result["test rows"] = len(y_test)
        if train.n_classes == 2:
            result["F1"] = f1_score(y_test, predicted)
        if model == OURS:
            result["mostly a discriminant"] = classifier.blend_["discriminant"] > 0.5
        if model in (OURS, LOGISTIC, IMPUTING):
            probabilities = classifier.predict_proba(X_test)
            result["AUC"] = 100 * np.mean(
                [roc_auc_score(y_test == k, probabilities[:, k]) for k in np.unique(y_test)]
            )
            result["log loss"] = log_loss(y_test, probabilities, labels=classifier.classes_)
        if train.faulty.any() and model == OURS:
            result["AUROC"] = roc_auc_score(train.faulty, classifier.suspect_scores_)
        if train.faulty.any() and model == LOGISTIC and not sparse.issparse(X):
            probabilities = cross_val_predict(
                untrained(classifier), X, y, cv=FOLDS, method="predict_proba"
            )
            result["AUROC"] = roc_auc_score(
                train.faulty, -get_label_quality_scores(y, probabilities)
            )
    return result


def two_classes(bench: Bench) -> None:
    tables, seeds = data.two_class_tables(bench), bench.seeds(5)
    faults = bench.size(["clean", *FLIPS, *OUTLIERS, "3% missing"], [FLIPS[1]])
    runs = compare(bench, tables, ["hinge", LOGISTIC, DISCRIMINANT, OURS], faults, seeds)
    errors = summary(runs, "error", "fault", "model", digits=2, best="min")
    bench.show("Two-class tables: test error, %", errors.join(lead(runs, "fault")))
    show_suspects(bench, runs[runs.fault != "3% missing"], "fault")  # their labels are right
    show_blends(bench, runs, "fault")
    show_log_loss(
        bench, runs[runs.fault.isin(["clean", FLIPS[1], OUTLIERS[0]])], "Two-class tables"
    )


def many_classes(bench: Bench) -> None:
    tables = data.multiclass_tables(bench)
    faults = bench.size(["clean", "15% flipped", FLIPS[2]], ["clean"])
    runs = compare(
        bench, tables, [LOGISTIC, DISCRIMINANT, "SVC", PAIRWISE, OURS], faults, bench.seeds(3)
    )
    bench.show(
        "Many classes: mean test error, %",
        summary(runs, "error", "fault", "model", best="min", within="set"),
    )
    ends = pd.concat([runs[runs.fault == fault] for fault in ("clean", FLIPS[2])])
    bench.show("By table", summary(ends, "error", ["fault", "set"], "model", best="min"))
    show_log_loss(bench, runs, "Many classes")
    show_blends(bench, runs, "fault")


def noisy(bench: Bench) -> None:
    runs = compare(bench, data.noisy_sets(bench), [LOGISTIC, DISCRIMINANT, "CleanLearning", OURS])
    bench.show("Real wrong labels: test error, %", by_set(runs))
    runs = data.by_purpose(runs, "set")
    errors = {purpose: by_set(own).loc["mean"] for purpose, own in runs.groupby("sets", sort=False)}
    bench.show("Their means", pd.DataFrame(errors).T.rename_axis("sets"))
    show_suspects(bench, runs, "sets")
    show_blends(bench, runs, "sets")


def messy(bench: Bench) -> None:
    runs = compare(bench, data.messy_tables(bench), [IMPUTING, OURS], seeds=bench.seeds(3))
    runs = pd.concat([runs, runs.assign(set="mean")])
    for measure, digits, best in (("error", 2, "min"), ("AUC", 2, "max"), ("log loss", 4, "min")):
        table = summary(runs, measure, "set", "model", digits=digits, best=best)
        bench.show(f"Tables with missing values and categories: {measure}", table)


def text(bench: Bench) -> None:
    for fault in bench.size(["as given", FLIPS[2]], ["as given"]):
        runs = compare(bench, data.tfidf_sets(bench), ["LinearSVC", LOGISTIC, OURS], [fault])
        bench.show(f"TF-IDF, {fault}: test error, %", by_set(runs))


def rare(bench: Bench) -> None:
    runs = compare(bench, data.rare_sets(bench), [LOGISTIC, OURS])
    bench.show("Rare classes: F1", summary(runs, "F1", "set", "model", digits=3, best="max"))


def speed(bench: Bench) -> None:
    sets = [*data.noisy_sets(bench), *data.rare_sets(bench), *data.load(bench, "banking77")]
    show_seconds(bench, "dense rows", sets)
    show_seconds(bench, "two-class tables", data.two_class_tables(bench))
    show_seconds(bench, "TF-IDF", data.tfidf_sets(bench))


def show_seconds(bench: Bench, kind: str, sets: list[data.Dataset]) -> None:
    runs = compare(bench, sets, [LOGISTIC, OURS])
    if not runs.empty:
        runs = runs.pivot_table("seconds", "set", "model", sort=False)
        runs.loc["all"] = runs.sum()
        runs["ratio"] = runs[OURS] / runs[LOGISTIC]
    bench.show(f"Processor seconds for one cross-validated fit to {kind}", runs)


def compare(
    bench: Bench,
    sets: list[data.Dataset],
    models: Sequence[str],
    faults: Sequence[str] = ("as given",),
    seeds: Sequence[int] = (0,),
) -> pd.DataFrame:
    grid = {"rows": sets, "fault": faults, "model": models, "seed": seeds, "quick": [bench.quick]}
    return bench.run(one_run, peers=PEERS, **grid).rename(columns={"rows": "set"})


def lead(runs: pd.DataFrame, rows: str) -> pd.Series:
    """How much lower our error is than the better peer's, paired by seed."""
    errors, leads = runs.pivot_table("error", [rows, "seed"], "model"), {}
    for row, by_seed in errors.groupby(rows):
        gain = by_seed[by_seed.drop(columns=OURS).mean().idxmin()] - by_seed[OURS]
        leads[row] = with_error(gain.mean(), gain.sem(), 2)
    return pd.Series(leads, name="lead over the better peer")


def by_set(runs: pd.DataFrame) -> pd.DataFrame:
    """Errors on fixed test sets, and their mean with the standard error of sampling those rows."""
    if runs.empty:
        return runs
    table = summary(runs, "error", "set", "model", best="min")
    runs = runs.groupby(["model", "set"], as_index=False)[["error", "test rows"]].mean()
    runs = runs.assign(variance=runs.error * (100 - runs.error) / runs["test rows"])
    table.loc["mean"] = {
        model: with_error(own.error.mean(), np.sqrt(own.variance.sum()) / len(own))
        for model, own in runs.groupby("model")
    }
    return table


def show_suspects(bench: Bench, runs: pd.DataFrame, rows: str) -> None:
    if not runs.empty:
        runs = runs.dropna(subset="AUROC").replace({LOGISTIC: "cleanlab", OURS: "suspect_scores_"})
    table = summary(runs, "AUROC", rows, "model", digits=3, best="max")
    bench.show("Finding the faulty rows: AUROC", table)


def show_blends(bench: Bench, runs: pd.DataFrame, rows: str) -> None:
    if not runs.empty:
        mostly = runs[runs.model == OURS].groupby(rows, sort=False)["mostly a discriminant"]
        runs = mostly.agg(lambda fits: f"{sum(fits)} of {len(fits)}").to_frame()
    bench.show("Fits that are mostly a discriminant", runs)


def show_log_loss(bench: Bench, runs: pd.DataFrame, title: str) -> None:
    table = summary(
        runs.dropna(subset="log loss"), "log loss", "fault", "model", digits=3, best="min"
    )
    bench.show(f"{title}: log loss on the test rows", table)


if __name__ == "__main__":
    main(two_classes, many_classes, noisy, messy, text, rare, speed)
