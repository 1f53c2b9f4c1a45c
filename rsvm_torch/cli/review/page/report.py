"""One self-contained page of what a review found, for a reader who knows no statistics."""

import base64
import hashlib
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np

from rsvm_torch.classifier.columns import KINDS, NUMBER
from rsvm_torch.cli.review.labels import NO_LABEL
from rsvm_torch.cli.review.page.questions import questionnaire
from rsvm_torch.cli.review.page.rows import (
    DisplayLimits,
    content,
    pictures_of,
    row_name,
    row_numbers,
)
from rsvm_torch.cli.review.page.script import bundled_script
from rsvm_torch.cli.review.result import Review
from rsvm_torch.support.listing import counted

TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("rsvm_torch.cli.review", "page"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
)
TEMPLATES.globals["counted"] = counted
# The pictures of all the lists take at most 4 MB in Base64.
LIMITS = DisplayLimits(n_cells=12, n_characters=400, side=160, n_bytes=6000)
MOST_ROWS = 20  # in each list
MOST_GROUPS = 200  # of duplicates
MOST_PAIRS = 10
OUTLYING = 0.5  # a row that is trusted less is listed as unusual
LEAST_GAIN = 0.02  # in accuracy over the commonest class; columns that gain less say little


class Page(NamedTuple):
    html: str
    next_round: str  # the command that takes in its first save


def render(review: Review, out: Path) -> Page:
    """The page for the table in ``out``. The template escapes every value, so text stays text."""
    labels = review.labels
    found = review.judgement
    has_label = labels.given != NO_LABEL
    is_unchecked = has_label & ~labels.is_checked
    suspects = [k for k in np.argsort(-found.suspect, kind="stable") if is_unchecked[k]]
    far = [k for own in review.far_values for k in own.rows]
    distrusted = [k for k in np.argsort(found.trust, kind="stable") if found.trust[k] < OUTLYING]
    outliers = list(dict.fromkeys(far + distrusted))
    commonest_share = np.bincount(labels.y).max() / len(labels.y)
    numbers = row_numbers(review.source, out)
    script = bundled_script()
    listed = [int(k) for k in (*suspects[:MOST_ROWS], *outliers[:MOST_ROWS])]
    asked = questionnaire(review, out, numbers, listed)
    commands = review.commands(asked["file_name"])
    html = TEMPLATES.get_template("report.html").render(
        script=script,
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        questionnaire=asked,
        commands=commands,
        without_answers=review.commands(None),
        is_pictures=review.source.is_pictures,
        name=out.name,
        sheet=review.source.region.sheet.title,
        label=review.source.label.name,
        classes=labels.classes,
        n_labelled=int(has_label.sum()),
        n_new=int(np.sum(~has_label & ~labels.is_left_out)),
        n_left_out=int(labels.is_left_out.sum()),
        n_verified=int(labels.is_checked.sum()),
        n_corrected=int(np.sum(labels.is_checked & (labels.verified != labels.first))),
        wrong_share=review.wrong_share(),
        n_disputed=int(np.sum(has_label & (found.suggested != labels.given))),
        n_check=len(found.asked),
        n_outliers=len(outliers),
        has_numbers=NUMBER in review.columns.kinds.values(),
        n_duplicates=len(review.duplicates),
        is_weak=(found.model.accuracy_ or found.model.agreement_) < commonest_share + LEAST_GAIN,
        pairs=_confused_pairs(review),
        suspects=[_row(review, k, numbers) for k in suspects[:MOST_ROWS]],
        outliers=[_row(review, k, numbers) for k in outliers[:MOST_ROWS]],
        duplicates=[_group(review, rows, numbers) for rows in review.duplicates[:MOST_GROUPS]],
        columns=_columns(review),
        notes=review.notes,
    )
    return Page(html, commands.review)


def _confused_pairs(review: Review) -> list[dict[str, Any]]:
    """The pairs of a given and a true class that are expected to hold the most wrong labels."""
    labels = review.labels
    found = review.judgement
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
    classes = review.labels.classes
    given = review.labels.given[k]
    alternative = review.judgement.alternative[k]
    return {
        "number": numbers[k],
        "given": classes[given] if given != NO_LABEL else "",
        "alternative": classes[alternative] if given != NO_LABEL else "",
        "suspect_score": float(review.judgement.suspect[k]),
        "content": content(review, k, LIMITS),
    }


def _group(review: Review, rows: np.ndarray, numbers: list[int]) -> dict[str, Any]:
    """Duplicates: what the first of them holds, and the rows and a picture of each label."""
    current = review.labels.current[rows]
    by_label = {
        review.labels.classes[own]: [numbers[k] for k in rows[current == own]]
        for own in dict.fromkeys(current)
    }
    firsts = rows[np.sort(np.unique(current, return_index=True)[1])]
    pictures = dict(zip(by_label, (pictures_of(review, k, LIMITS) for k in firsts), strict=True))
    names = [
        (row_name(review, k, numbers), review.labels.classes[own])
        for k, own in zip(rows, current, strict=True)
    ]
    return _row(review, rows[0], numbers) | {
        "by_label": by_label,
        "pictures": pictures,
        "names": names,
    }


def _columns(review: Review) -> list[dict[str, Any]]:
    """Each column, with the number that the model took to mean "missing" in it, if any."""
    used = {own.column: own for own in review.columns.features.columns}
    found = []
    for column, kind in review.columns.kinds.items():
        shown = {"name": column.name, "kind": kind, "is_used": kind in KINDS, "n_codes": 0}
        if kind in KINDS:
            shown["n_missing"] = used[column].n_missing
        if kind == NUMBER and column in review.judgement.codes:
            code = float(review.judgement.codes[column][0])
            shown |= {"code": code, "n_codes": int(np.sum(used[column].values == code))}
        found.append(shown)
    return found
