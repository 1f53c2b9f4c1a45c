"""What each tuned constant is worth: the rise in error when it is given a value that turns it off.

A constant stays if it moves some mean by 0.3 points, or if a test shows the fault that it guards.
Only tuning sets take part.
"""

import importlib
import inspect
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from types import FunctionType, ModuleType
from unittest import mock

import data
import noisy_labels
import numpy as np
import pandas as pd
from common import Bench, main
from sklearn.metrics import roc_auc_score

from rsvm_torch import ConicSVCCV
from rsvm_torch.linear.search.scope import scope_of

TABLE_ROWS, REAL_ROWS, CHECKED = 500, 1000, 100
TWO_CLASS_FAULTS = ("clean", "20% flipped", "30% one-way", "10% clustered at 2", "10% spread")
AS_IT_IS = "as it is"


def without(*families: str) -> dict[str, object]:
    return {"linear.estimators.cv.scope_of": lambda *given: scope_of(*given).without(*families)}


SEARCH = {
    "logistic models": without("logistic"),
    "balanced discriminants": without("balanced"),
    "the narrow refinement": without("narrow"),
    "the second shrinkage": {"linear.search.folds.SHRINKAGES": (0.5,)},
    "FAVOUR": {"linear.search.selection.FAVOUR": 1.0},
    "ROUNDS": {"linear.discriminant.ROUNDS": 0},
    "LEAST_NOISE": {"linear.discriminant.LEAST_NOISE": 0.0},
    "CROWDING": {"linear.search.solving.CROWDING": 0.0},
    "the longer path": {"linear.search.selection.Trials.is_still_rising": lambda *_: False},
    "the handicap": {"linear.search.selection.Trials._handicap": lambda *_: 0.0},
}
SCREEN = {
    "LONE_LIMIT": {"linear.preprocessing.outliers.LONE_LIMIT": np.inf},
    "the appeal": {"linear.preprocessing.outliers._after_appeal": lambda *given: given[-1]},
    "TIGHT": {"linear.preprocessing.outliers.TIGHT": 0.0},
    "TAIL_LIMIT": {"linear.preprocessing.scaling.TAIL_LIMIT": 1e9},
}
LABELS = {
    "PRIOR_ROWS": {"linear.search.blend.PRIOR_ROWS": 1e12},
    "LEAST_GAIN": {"labels.noise.LEAST_GAIN": -1.0},
    "the floor": {"labels.noise._floor": lambda *_: 0.0},
    "MOST_NOISE": {"labels.noise.MOST_NOISE": 0.999},
    "SUSPECTS": {"labels.model.SUSPECTS": 1e-9},
    "SLOPE_DEVIATION": {"labels.model.SLOPE_DEVIATION": 0.0},
    "TRANSITION_DEVIATION": {"labels.model.TRANSITION_DEVIATION": 0.0},
    "FOCUS": {"labels.checking.FOCUS": 1},
    "MOST_WEIGHT": {"linear.search.judging.MOST_WEIGHT": 1.0},
}
LOSS = {
    "UNEVEN": {"nn.widths.UNEVEN": 1.0},
    "FASTEST_FALL": {"nn.widths.FASTEST_FALL": np.inf},
    "CALM": {"nn.widths.CALM": 0.0},
    "STIFFNESS": {"nn.logistic.STIFFNESS": 0.0},
    "TEMPERATURE": {"nn.logistic.TEMPERATURE": 1.0},
}
HEAD = {
    "NARROWING": {"nn.head_loss.NARROWING": 1.0},
    "RAMP": {"nn.head.RAMP": 1},
    "MOST_SKIPPED": {"nn.head_solver.MOST_SKIPPED": 0},
}
CHANGES: dict[str, Mapping[str, object]] = {AS_IT_IS: {}} | SEARCH | SCREEN | LABELS | LOSS | HEAD


def functions_in(module: ModuleType) -> list[FunctionType]:
    """Its own functions and methods that have defaults."""
    owners = [module, *filter(inspect.isclass, vars(module).values())]
    members = (own for owner in owners for own in vars(owner).values() if inspect.isfunction(own))
    return [own for own in members if own.__module__ == module.__name__ and own.__defaults__]


@contextmanager
def turned_off(constant: str) -> Iterator[None]:
    """For TorchScript, some constants are also the defaults of arguments of the same name."""
    with ExitStack() as patches, warnings.catch_warnings(action="ignore"):
        for target, value in CHANGES[constant].items():
            *path, name = target.split(".")
            patches.enter_context(mock.patch(f"rsvm_torch.{target}", value))
            module = importlib.import_module(".".join(["rsvm_torch", *filter(str.islower, path)]))
            for function in functions_in(module):
                defaults = function.__defaults__
                names = inspect.getfullargspec(function).args[-len(defaults) :]
                pairs = zip(names, defaults, strict=True)
                patches.callback(setattr, function, "__defaults__", defaults)
                function.__defaults__ = tuple(value if k == name.lower() else v for k, v in pairs)
        yield


def fitted(rows: data.Dataset, fault: str, constant: str, checks: bool, seed: int) -> dict:
    train = data.contaminate(rows.split(seed, TABLE_ROWS), fault, seed)
    first = slice(REAL_ROWS)
    train = replace(train, X=train.X[first], y=train.y[first], y_true=train.y_true[first])
    found = {}
    with turned_off(constant):
        model = ConicSVCCV(random_state=seed).fit(train.X, train.y)
        found["error"] = 100 * (1 - model.score(train.X_test, train.y_test))
        if checks:
            found["wrong labels"] = 100 * np.mean(model.suggested_labels_ != train.y_true)
            if train.faulty.any():
                found["100 (1 - AUROC)"] = 100 * roc_auc_score(~train.faulty, model.suspect_scores_)
            asked = model.rows_to_check(min(CHECKED, len(train.y) // 5))
            answers = np.where(np.isin(np.arange(len(train.y)), asked), train.y_true, np.nan)
            model.fit(train.X, train.y, verified_labels=answers)
            found["error, checked"] = 100 * (1 - model.score(train.X_test, train.y_test))
            found["wrong labels, checked"] = 100 * np.mean(model.suggested_labels_ != train.y_true)
    return found


def trained(
    rows: data.Dataset, fault: str, constant: str, method: str, seed: int, quick: bool
) -> dict:
    with turned_off(constant):
        return {"error": noisy_labels.trained(rows, "MLP", fault, method, seed, quick)["error"]}


def show_rises(bench: Bench, title: str, suites: dict[str, pd.DataFrame]) -> None:
    runs = pd.concat(own.assign(sets=name) for name, own in suites.items() if not own.empty)
    measures = runs.loc[:, "error":].select_dtypes("float").columns
    means = runs.pivot_table(measures, "constant", ["sets", "fault"], sort=False)
    rises = (means - means.loc[AS_IT_IS]).drop(AS_IT_IS).round(2)
    table = rises.T.rename_axis(["measure", "sets", "fault"])
    bench.show(f"{title}: the rise without each, in points", table)


def constants_of(bench: Bench, group: Mapping[str, object]) -> list[str]:
    return [AS_IT_IS, *bench.size(group, [*group][:1])]


def on_tables(bench: Bench, title: str, group: Mapping[str, object]) -> None:
    def run(sets: list[data.Dataset], faults: tuple[str, ...], n_seeds: int) -> pd.DataFrame:
        grid = {"rows": sets, "fault": bench.size(faults, faults[:1]), "seed": bench.seeds(n_seeds)}
        return bench.run(fitted, constant=constants_of(bench, group), checks=[False], **grid)

    suites = {
        "two classes": run(data.two_class_tables(bench), TWO_CLASS_FAULTS, 2),
        "many classes": run(data.multiclass_tables(bench), ("clean", "30% flipped"), 1),
        "real": run(data.load(bench, *data.TUNING), ("as given",), 1),
    }
    show_rises(bench, title, suites)


def search(bench: Bench) -> None:
    on_tables(bench, "The search", SEARCH)


def screen(bench: Bench) -> None:
    on_tables(bench, "The outlier filter", SCREEN)


def labels(bench: Bench) -> None:
    grid = {"constant": constants_of(bench, LABELS), "checks": [True], "seed": bench.seeds(1)}
    suites = {
        "two classes": bench.run(
            fitted, rows=data.two_class_tables(bench), fault=["20% flipped"], **grid
        ),
        "real": bench.run(fitted, rows=data.load(bench, *data.TUNING), fault=["as given"], **grid),
    }
    show_rises(bench, "The model of the true labels", suites)


def networks(bench: Bench) -> None:
    tables = data.load(bench, "vehicle", "digits")
    real = data.load(bench, "music_one", "leaves_one", "labelme_one", "semeval_rules")
    faults = bench.size(["clean", "40% flipped", "30% pair flips"], ["clean"])
    for method, group in (("ConicLoss", LOSS), ("ConicSVMHead", HEAD)):
        grid = {"constant": constants_of(bench, group), "method": [method], "quick": [bench.quick]}
        suites = {
            "tables": bench.run(trained, rows=tables, fault=faults, seed=bench.seeds(2), **grid),
            "real": bench.run(trained, rows=real, fault=["as given"], seed=bench.seeds(2), **grid),
        }
        show_rises(bench, method, suites)


if __name__ == "__main__":
    main(search, screen, labels, networks)
