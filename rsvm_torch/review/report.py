"""One self-contained page of what a review found, for a reader who knows no statistics."""

from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np

from rsvm_torch.review.columns import NUMBER, TEXT, USED, Column
from rsvm_torch.review.encoding import Encoded
from rsvm_torch.review.findings import Findings
from rsvm_torch.review.labels import NO_LABEL, Labels
from rsvm_torch.review.table import Table
from rsvm_torch.tables import has_keys

MOST_ROWS = 20  # in each list
MOST_GROUPS = 200  # of duplicates
MOST_PAIRS = 10
MOST_CELLS = 12  # of a row
OUTLYING = 0.5  # a row that is trusted less is listed as unusual
LEAST_GAIN = 0.02  # in accuracy over the commonest class; columns that gain less say little


class Review(NamedTuple):
    """All that is known about a table."""

    table: Table
    labels: Labels
    columns: list[Column]
    encoded: Encoded
    duplicates: list[np.ndarray]  # groups of rows whose labels differ
    findings: Findings
    notes: list[str]

    def wrong_share(self) -> tuple[str, str] | None:
        """The share of wrong labels and its 90% interval, in words, once rows are checked."""
        if not self.labels.is_checked.any():
            return None
        model = self.findings.model
        low, high = model.noise_rate_interval_
        return f"about {_percent(model.noise_rate_)}", f"{_percent(low)} to {_percent(high)}"


def render(review: Review, out: Path) -> str:
    """The page for the table in ``out``. The template escapes every value, so text stays text."""
    labels = review.labels
    found = review.findings
    has_label = labels.given != NO_LABEL
    is_unchecked = has_label & ~labels.is_checked
    suspects = [k for k in np.argsort(-found.suspect, kind="stable") if is_unchecked[k]]
    outliers = [k for k in np.argsort(found.trust, kind="stable") if found.trust[k] < OUTLYING]
    commonest_share = np.bincount(labels.y).max() / len(labels.y)
    numbers = _row_numbers(review.table, out)
    template = files(__package__).joinpath("report.html").read_text("utf-8")
    return jinja2.Template(template, autoescape=True, undefined=jinja2.StrictUndefined).render(
        name=out.name,
        sheet=review.table.sheet.title,
        label=review.table.names[review.table.label],
        classes=labels.classes,
        n_labelled=int(has_label.sum()),
        n_new=int(np.sum(~has_label)),
        n_verified=int(labels.is_checked.sum()),
        n_corrected=int(np.sum(labels.is_checked & (labels.verified != labels.given))),
        wrong_share=review.wrong_share(),
        n_disputed=int(np.sum(has_label & (found.suggested != labels.given))),
        n_check=int(found.check.sum()),
        n_outliers=len(outliers),
        n_duplicates=len(review.duplicates),
        is_weak=found.model.best_score_ < commonest_share + LEAST_GAIN,
        pairs=_confused_pairs(review),
        suspects=[_row(review, k, numbers) for k in suspects[:MOST_ROWS]],
        outliers=[_row(review, k, numbers) for k in outliers[:MOST_ROWS]],
        duplicates=[_group(review, rows, numbers) for rows in review.duplicates[:MOST_GROUPS]],
        columns=[_column(review, column) for column in review.columns],
        notes=review.notes,
    )


def _percent(share: float) -> str:
    return f"{share:.1%}" if share < 0.095 else f"{share:.0%}"


def _row_numbers(table: Table, out: Path) -> list[int]:
    """Each row's number in ``out``: as a spreadsheet shows it, or by a count of the records."""
    if not has_keys(out):
        return [i + 1 for i in table.places]
    if table.sheet.keeps_format(out.suffix.lower()):
        return [table.sheet.lines[i] for i in table.places]
    return list(range(1, len(table.places) + 1))


def _confused_pairs(review: Review) -> list[dict[str, Any]]:
    """The pairs of a given and a true class that are expected to hold the most wrong labels."""
    labels = review.labels
    found = review.findings
    has_label = labels.given != NO_LABEL
    given = labels.given[has_label]
    expected = np.zeros((len(labels.classes), len(labels.classes)))
    np.add.at(expected, given, found.probabilities[has_label])
    np.fill_diagonal(expected, 0)
    largest = np.argsort(-expected, axis=None, kind="stable")[:MOST_PAIRS]
    return [
        {
            "given": labels.classes[own],
            "true": labels.classes[true],
            "share": expected[own, true] / expected.sum(),
            "n_suggested": int(np.sum((labels.given == own) & (found.suggested == true))),
        }
        for own, true in zip(*np.unravel_index(largest, expected.shape), strict=True)
        if expected[own, true] > 0.5
    ]


def _row(review: Review, k: int, numbers: list[int]) -> dict[str, Any]:
    table = review.table
    classes = review.labels.classes
    given = review.labels.given[k]
    alternative = review.findings.alternative[k]
    columns = sorted(review.columns, key=lambda column: column.kind != TEXT)  # never cut off
    cells = [(c.name, table.sheet.cell(table.places[k], c.position)) for c in columns]
    content = [(name, cell) for name, cell in cells if cell.strip()]
    return {
        "number": numbers[k],
        "given": classes[given] if given != NO_LABEL else "",
        "alternative": classes[alternative] if given != NO_LABEL else "",
        "suspect_score": float(review.findings.suspect[k]),
        "content": content[:MOST_CELLS],
        "n_more": max(len(content) - MOST_CELLS, 0),
    }


def _group(review: Review, rows: np.ndarray, numbers: list[int]) -> dict[str, Any]:
    """Duplicates: what the first of them holds, and which rows have each label."""
    current = review.labels.current[rows]
    by_label = {
        review.labels.classes[own]: [numbers[k] for k in rows[current == own]]
        for own in dict.fromkeys(current)
    }
    return _row(review, rows[0], numbers) | {"by_label": by_label}


def _column(review: Review, column: Column) -> dict[str, Any]:
    """A column, with the number that the model took to mean "missing" in it, if any."""
    code = np.nan
    if column.kind == NUMBER:
        code = review.findings.model.missing_codes_[review.encoded.starts[column.position]]
    return {
        "name": column.name,
        "kind": column.kind,
        "is_used": column.kind in USED,
        "n_missing": column.n_missing,
        "code": float(code),
        "n_codes": 0 if np.isnan(code) else int(np.sum(column.values == code)),
    }
