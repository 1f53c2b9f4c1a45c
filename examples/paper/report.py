"""Tables and figures from finished runs, with the paper's figures beside ours."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from paper import printed
from rsvm_torch.plots import plot_losses

SIZES, FEATURES, SIGMAS = (100, 200, 500, 1000), (3, 5, 10, 30), (0.2, 0.5, 1.0)
OUTLIERS, TAUS, METHODS = (
    ("none", "clustered", "spread"),
    (0.0, 0.1, 0.2, 0.3),
    ("hinge", "conic", "default"),
)


def write(runs: pd.DataFrame, folder: Path) -> None:
    """Print each table, and write it and the figures to ``folder``."""
    runs.to_csv(folder / "runs.csv", index=False)
    gaussian, separable, real, strength = (
        runs[runs.experiment == name] for name in ("gaussian", "separable", "real", "strength")
    )
    as_written = gaussian[gaussian.share == 0.1]
    clustered = gaussian[(gaussian.outliers == "clustered") & (gaussian.sigma == 0.2)]
    tables = {
        "table1": _beside(
            as_written, "sigma", "outliers", OUTLIERS, printed.TABLE_1, (*METHODS, "bayes")
        ),
        "table2": _beside(_seconds(as_written), "n", "p", FEATURES, printed.TABLE_2),
        "table4": _beside(separable, "experiment", "tau", TAUS[1:], printed.TABLE_4),
        "figure2": _beside(clustered, "share", "n", SIZES, printed.FIGURE_2),
    }
    if len(real):
        tables["table3"] = _beside(real, "name", "tau", TAUS, printed.TABLE_3)
        tables["table3_seconds"] = _beside(
            _seconds(real), "name", "experiment", ["real"], printed.TABLE_3_SECONDS
        )
    for name, table in sorted(tables.items()):
        table.to_csv(folder / f"{name}.csv", index=False)
        digits = 2 if name in ("table2", "table3_seconds") else 1
        print(f"\n{name}: ours (paper)\n{_wide(table, digits)}")
    missed = runs[["hinge uncertified", "conic uncertified"]].sum().astype(int).to_dict()
    print(f"\nSolves that missed a gap of 1e-6: {missed}")

    if len(strength):
        values = ["big-M bound", "conic bound", "exact", "refined"]
        columns = [*values, "exact gap", *(f"{name} seconds" for name in values)]
        table = strength.groupby(["outliers", "n", "lam"], sort=False)[columns].mean()
        table.to_csv(folder / "strength.csv")
        print(f"\nrelaxation strength\n{table.round(3).to_string()}")
    _figures(clustered, folder)


def _seconds(runs: pd.DataFrame) -> pd.DataFrame:
    return runs.assign(**{method: runs[f"{method} seconds"] for method in METHODS})


def _beside(
    runs: pd.DataFrame,
    row: str,
    column: str,
    order: tuple | list,
    paper: dict,
    methods: tuple = METHODS,
) -> pd.DataFrame:
    """A line for each cell of a table: our mean and deviation, and the paper's."""
    lines = []
    for key, group in runs.groupby(row):
        for method in methods:
            theirs = paper.get((key, method), [(None, None)] * len(order))
            for value, cell in zip(order, theirs, strict=True):
                ours = group.loc[group[column] == value, method]
                if len(ours):
                    lines.append((key, method, value, ours.mean(), ours.std(), *cell))
    return pd.DataFrame(
        lines, columns=[row, "method", column, "mean", "std", "paper_mean", "paper_std"]
    )


def _wide(table: pd.DataFrame, digits: int) -> str:
    cells = [
        f"{mean:.{digits}f} ± {std:.{digits}f}"
        + ("" if pd.isna(theirs) else f" ({theirs} ± {spread})")
        for mean, std, theirs, spread in table.iloc[:, 3:].to_numpy()
    ]
    row, method, column = table.columns[:3]
    return (
        table.assign(cell=cells)
        .pivot_table("cell", [row, method], column, "first", sort=False)
        .to_string()
    )


def _figures(clustered: pd.DataFrame, folder: Path) -> None:
    figure = Figure(layout="constrained")
    plot_losses(ax=figure.subplots())
    figure.savefig(folder / "figure1.png")

    panels = clustered.groupby(["share", "n"])
    figure = Figure((3 * clustered.n.nunique(), 5.5), layout="constrained")
    for ax, ((share, n), runs) in zip(
        figure.subplots(2, len(panels) // 2, sharey=True).flat, panels, strict=True
    ):
        ax.boxplot(runs[list(METHODS)], tick_labels=METHODS)
        ax.set(title=f"n = {n:.0f}, {share:.0%} outliers", ylabel="test error, %")
        ax.label_outer()
    figure.savefig(folder / "figure2.png")
