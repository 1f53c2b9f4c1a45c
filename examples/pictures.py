"""Draw the pictures of the README and the docs.

One of them shows runs of benchmarks/accuracy.py. Those are recalled if that script has been run
with the same options, and otherwise take as long as it does.
"""

import sys
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.svm import SVC

sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))
import accuracy
from common import Bench, Run, main, pooled_error

from rsvm_torch import ConicSVCCV
from rsvm_torch.datasets import make_gaussians
from rsvm_torch.plots import plot_boundary, plot_losses, plot_validation_curve

DOCS = Path(__file__).parents[1] / "docs"
LINES = {
    "logistic": "tuned logistic regression",
    "hinge": "tuned hinge SVM",
    "SVC": "tuned linear SVC",
    "ConicSVCCV": "ConicSVCCV()",
}


def boundaries(bench: Bench) -> None:
    X, y = make_gaussians(300, sigma=0.25, outliers="clustered", bayes=[0, 1, 0.3], random_state=0)
    X[X[:, 0] < -3] += [0, 2.5]  # off the axis, they turn the hinge's boundary and do not erase it
    conic = ConicSVCCV().fit(X, y)
    models = {
        'SVC(kernel="linear")': SVC(kernel="linear").fit(X, y),
        "ConicSVCCV()": conic,
    }
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True, layout="constrained")
    for ax, (title, model) in zip(axes, models.items(), strict=True):
        plot_boundary(model, X, y, ax=ax).set_title(title)
        ax.annotate("10% of the rows", X[X[:, 0].argmin()], (10, -14), textcoords="offset points")
    save(figure, "boundaries.png", bench)

    figure, axes = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    plot_losses(ax=axes[0])
    plot_validation_curve(ConicSVCCV(np.linspace(0.02, 0.5, 25)).fit(X, y), ax=axes[1])
    save(figure, "loss_and_path.png", bench)


def wrong_labels(bench: Bench) -> None:
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    panels = {"two classes": accuracy.two_classes, "many classes": accuracy.many_classes}
    for ax, (kind, part) in zip(axes, panels.items(), strict=True):
        part(recorder := Recorder(**vars(bench)))
        runs = pd.concat(recorder.found).drop_duplicates(["rows", "fault", "model", "seed"])
        share = runs.fault.replace("clean", "0% flipped").str.extract(r"(\d+)% flipped")[0]
        runs = runs.assign(share=share.astype(float)).dropna(subset="share")
        for color, (model, label) in enumerate(LINES.items()):
            points = runs[runs.model == model].groupby("share")[["rows", "error"]]
            if len(points):
                means = points.mean(numeric_only=True).error
                errors = points.apply(pooled_error, "error", ["rows"])
                ax.errorbar(means.index, means, errors, fmt=f"C{color}o-", capsize=3, label=label)
        ax.set(title=f"Mean of {runs.rows.nunique()} tables with {kind}", ylabel="test error, %")
        ax.set(xlabel="training labels flipped at random, %", xticks=runs.share.unique())
        ax.legend()
    save(figure, "wrong_labels.png", bench)


@dataclass
class Recorder(Bench):
    """Keeps the runs that a part asks for, and prints no tables."""

    found: list[pd.DataFrame] = field(default_factory=list)

    def run(self, function: Run, **grid: Iterable) -> pd.DataFrame:
        self.found.append(super().run(function, **grid))
        return self.found[-1]

    def show(self, title: str, table: pd.DataFrame) -> None:
        pass


def save(figure: plt.Figure, name: str, bench: Bench) -> None:
    bench.results.mkdir(parents=True, exist_ok=True)
    figure.savefig(bench.size(DOCS, bench.results) / name, dpi=90)


if __name__ == "__main__":
    main(boundaries, wrong_labels)
