"""One self-contained page of what a review found, for a reader who knows no statistics."""

from importlib.resources import files
from typing import Any, NamedTuple

import jinja2
import numpy as np

from rsvm_torch.labels import mistaken_rows
from rsvm_torch.review.columns import NUMBER, USED, Column
from rsvm_torch.review.encoding import Encoded
from rsvm_torch.review.findings import Findings
from rsvm_torch.review.labels import NO_LABEL, Labels
from rsvm_torch.review.table import Table

MOST_ROWS, MOST_PAIRS, MOST_CELLS = 20, 10, 12  # that are listed
OUTLYING = 0.5  # a row that is trusted less


class Review(NamedTuple):
    """All that is known about a table."""

    table: Table
    label: str
    labels: Labels
    columns: list[Column]
    encoded: Encoded
    findings: Findings
    notes: list[str]

    def mistakes(self) -> tuple[np.ndarray, np.ndarray]:
        """``(true, given)``: how many labels are expected to be wrong, and are disputed."""
        labels, found = self.labels, self.findings
        given = labels.given[labels.known]
        suggested = np.eye(len(labels.classes))[found.suggested[labels.known]]
        expected, disputed = (
            mistaken_rows(chances[given != NO_LABEL], given[given != NO_LABEL])
            for chances in (found.model.label_probabilities_, suggested)
        )
        return expected, disputed

    def estimate(self) -> str:
        """How many labels look wrong. Without verified ones, slips and close calls look alike."""
        expected, disputed = (round(counts.sum()) for counts in self.mistakes())
        if (self.labels.verified != NO_LABEL).any() or disputed <= expected:
            return f"about {expected:,}"
        return f"{expected:,} to {disputed:,}"


def render(review: Review, out_name: str) -> str:
    """The page. The template escapes every value, so users' text stays text."""
    labels, found, (expected, disputed) = review.labels, review.findings, review.mistakes()
    labelled, typed = labels.given != NO_LABEL, labels.verified != NO_LABEL
    order = np.argsort(-np.maximum(expected, disputed), None)[:MOST_PAIRS]
    pairs = zip(*np.unravel_index(order, expected.shape), strict=True)
    is_disputed = labelled & (found.suggested != labels.given)
    suspects = [i for i in np.argsort(-found.suspect) if is_disputed[i] and not typed[i]]
    outliers = [i for i in np.argsort(found.trust) if found.trust[i] < OUTLYING]
    template = files(__package__).joinpath("report.html").read_text("utf-8")
    return jinja2.Template(template, autoescape=True, undefined=jinja2.StrictUndefined).render(
        name=out_name,
        label=review.label,
        classes=labels.classes,
        n_labelled=int(labelled.sum()),
        n_new=int((~labelled).sum()),
        n_verified=int((typed & labelled).sum()),
        n_corrected=int((typed & labelled & (labels.verified != labels.given)).sum()),
        estimate=review.estimate(),
        n_disputed=int(is_disputed.sum()),
        n_check=int(found.check.sum()),
        n_outliers=len(outliers),
        agreement=float(np.mean(found.model.suggested_labels_ == labels.y)),
        commonest=np.bincount(labels.y).max() / len(labels.y),
        pairs=[
            (
                labels.classes[given],
                labels.classes[true],
                round(expected[true, given]),
                int(disputed[true, given]),
            )
            for true, given in pairs
            if max(expected[true, given], disputed[true, given]) > 0.5
        ],
        suspects=[_row(review, i) for i in suspects[:MOST_ROWS]],
        outliers=[_row(review, i) for i in outliers[:MOST_ROWS]],
        columns=[
            (column, column.kind in USED, *_code(review, column)) for column in review.columns
        ],
        notes=review.notes,
    )


def _row(review: Review, i: int) -> dict[str, Any]:
    table, found, classes = review.table, review.findings, review.labels.classes
    cells, given = table.sheet.rows[table.places[i]], review.labels.given[i]
    shown = (c for c in review.columns if c.position < len(cells) and cells[c.position].strip())
    content = sorted(shown, key=lambda column: column.kind != "text")  # texts are never cut off
    return {
        "line": table.lines[i],
        "given": classes[given] if given != NO_LABEL else "",
        "other": classes[found.suggested[i]],
        "chance": float(found.chance[i]),
        "content": [(column.name, cells[column.position]) for column in content[:MOST_CELLS]],
        "more": max(len(content) - MOST_CELLS, 0),
    }


def _code(review: Review, column: Column) -> tuple[float | None, int]:
    """The number that the model took to mean "missing" in this column, and how often it occurs."""
    if column.kind == NUMBER:
        code = review.findings.model.missing_codes_[review.encoded.starts[column.position]]
        if not np.isnan(code):
            return float(code), int(np.sum(column.values == code))
    return None, 0
