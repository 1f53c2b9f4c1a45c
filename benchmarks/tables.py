"""``ConicClassifier`` on tables, beside tree ensembles and cleanlab. All get the same matrix."""

import time
import tracemalloc
import warnings
from dataclasses import replace
from operator import attrgetter

import data
import numpy as np
from cleanlab.classification import CleanLearning
from cleanlab.rank import get_label_quality_scores
from common import Bench, main, summary
from sklearn.datasets import make_classification
from sklearn.ensemble import ExtraTreesClassifier, HistGradientBoostingClassifier
from sklearn.metrics import roc_auc_score

from rsvm_torch import ConicClassifier

BOOSTING, CLEANLAB, FOREST = PEERS = "gradient boosting", "cleanlab", "extra trees"
TREES = 300
LEAF_SIZES = (1, 2, 5, 10, 20)
LINEAR, OURS = "linear", "auto"  # as values of kernel
FLIPPED = "25% flipped"
SHAPES = {"20 columns, 2 classes": (20, 2), "50 columns, 5 classes": (50, 5)}


def extra_trees(task: data.Dataset, seed: int) -> ExtraTreesClassifier:
    """With the leaf size that is most accurate out of bag."""
    options = {"bootstrap": True, "oob_score": True, "random_state": seed}
    forests = (ExtraTreesClassifier(TREES, min_samples_leaf=size, **options) for size in LEAF_SIZES)
    return max((forest.fit(task.X, task.y) for forest in forests), key=attrgetter("oob_score_"))


def fitted(model: str, task: data.Dataset, seed: int) -> tuple[object, np.ndarray | None]:
    """With its suspect scores, if it has any."""
    if model not in PEERS:
        ours = ConicClassifier(kernel=model, random_state=seed).fit(task.X, task.y)
        return ours, ours.suspect_scores_
    if model == FOREST:
        forest = extra_trees(task, seed)
        return forest, -get_label_quality_scores(task.y, forest.oob_decision_function_)
    boosting = HistGradientBoostingClassifier(early_stopping=True, random_state=seed)
    if model == BOOSTING:
        return boosting.fit(task.X, task.y), None
    cleaning = CleanLearning(boosting, seed=seed, find_label_issues_kwargs={"n_jobs": 1})
    cleaning.fit(task.X, task.y)
    return cleaning, -cleaning.get_label_issues().label_quality.to_numpy()


def one_run(table: data.Dataset, fault: str, model: str, seed: int) -> dict[str, float]:
    warnings.simplefilter("ignore")
    task = data.contaminate(table.split(seed), fault, seed)
    classifier, suspects = fitted(model, task, seed)
    probabilities = classifier.predict_proba(task.X_test)
    accuracy = np.mean(probabilities.argmax(1) == task.y_test)
    found = {
        "error": 100 * (1 - accuracy),
        "overconfidence": 100 * (probabilities.max(1).mean() - accuracy),
    }
    if suspects is not None and task.faulty.any():
        found["AUROC"] = roc_auc_score(task.faulty, suspects)
    if model not in PEERS:
        found["noise_rate_"] = 100 * classifier.noise_rate_
    return found


def accuracy(bench: Bench) -> None:
    loaders = data.two_class_tables, data.multiclass_tables, data.messy_tables, data.rare_sets
    tables = [table for load in loaders[: bench.size(None, 1)] for table in load(bench)]
    models = [*PEERS, LINEAR, OURS]
    grid = {"table": tables, "fault": ["clean", FLIPPED], "model": models, "seed": bench.seeds(3)}
    runs = bench.run(one_run, peers=PEERS, **grid)
    grouped = data.by_purpose(runs, "table")
    errors = summary(grouped, "error", ["fault", "sets"], "model", best="min")
    bench.show("Mean test error, %", errors)
    bench.show("By table", summary(runs, "error", ["fault", "table"], "model", best="min"))
    by_table = runs.groupby(["fault", "model", "table"], sort=False).mean()
    by_table["confidence off by"] = by_table.pop("overconfidence").abs()
    means = by_table.groupby(["fault", "model"], sort=False).mean()
    means["at most"] = by_table["confidence off by"].groupby(["fault", "model"]).max()
    bench.show("What they know of the labels and of themselves", means.drop(columns="seed"))


def generated(n_rows: int, shape: str) -> data.Dataset:
    """Each class has two clusters."""
    n_columns, n_classes = SHAPES[shape]
    X, y = make_classification(
        n_rows, n_columns, n_informative=n_columns // 2, n_classes=n_classes, random_state=0
    )
    return data.Dataset(shape, X, y, y)


def cost(table: data.Dataset, rows: int, fault: str) -> dict[str, float]:
    """The memory is measured in a run of its own, since tracing it is slow."""
    warnings.simplefilter("ignore")
    taken = np.random.default_rng(0).permutation(len(table.y))[:rows]
    task = replace(table, X=table.X[taken], y=table.y[taken], y_true=table.y_true[taken])
    task = data.contaminate(task, fault, 0)
    seconds = {}
    for model in (LINEAR, OURS):
        start = time.process_time()
        fitted(model, task, 0)
        seconds[model] = time.process_time() - start
    tracemalloc.start()
    fitted(OURS, task, 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    ratio = seconds[OURS] / seconds[LINEAR]
    return {"seconds": seconds[OURS], "over the linear model's": ratio, "peak, MB": peak / 1e6}


def speed(bench: Bench) -> None:
    sizes = bench.size([2000, 20_000], [60])
    tables = [generated(sizes[-1], shape) for shape in SHAPES][: bench.size(None, 1)]
    tables += [] if bench.quick else data.load(bench, "magic", "letter")
    faults = bench.size(["clean", FLIPPED], [FLIPPED])
    runs = bench.run(cost, table=tables, rows=sizes, fault=faults, timed=True)
    bench.show("The time of a fit", runs)


if __name__ == "__main__":
    main(accuracy, speed)
