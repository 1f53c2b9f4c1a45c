"""The one rule for what an answer belongs to: the row that has its content.

If it was the only such row, nothing else matters. Among rows of equal content it takes the one with
its ID. Without that it takes one with its label, unless there are fewer than there were, since its
own may then be the one that was deleted.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from rsvm_torch.review.answers.file import Answer
from rsvm_torch.review.answers.keys import KeyColumns
from rsvm_torch.review.files.source import Source
from rsvm_torch.review.labels import Labels


def find_rows(
    answers: Sequence[Answer], columns: KeyColumns, source: Source, labels: Labels
) -> dict[int, int]:
    """By the index of each answer that has a row, that row. No row gets two."""
    table = source.table
    alike = defaultdict(list)
    for k, content in enumerate(columns.contents(source, range(len(table)))):
        alike[content].append(k)
    rows = [k for content in {own.key.content for own in answers} for k in alike[content]]
    ids = dict(zip(rows, columns.identities(source, rows), strict=True))
    steady = _steadiest(answers, alike, ids, len(columns.ids))

    def has_its_id(answer: Answer, k: int) -> bool:
        return steady is not None and list(answer.key.ids[steady : steady + 1]) == [ids[k][steady]]

    def has_its_label(answer: Answer, k: int) -> bool:
        """It may have been corrected, or its class renamed."""
        label, verified = map(labels.given_class, answer.check[:2])
        is_corrected = bool(answer.check.verified_label) and labels.given[k] == verified
        return label is None or labels.given[k] == label or is_corrected

    def fits(answer: Answer, k: int) -> bool:
        key = answer.key
        is_complete = steady is None or len(alike[key.content]) >= key.n_alike
        is_likely = has_its_label(answer, k) and (is_complete or has_its_id(answer, k))
        return key.n_alike == 1 or is_likely

    def unlikeness(answer: Answer, k: int) -> tuple[bool, ...]:
        return (
            not has_its_id(answer, k),
            table.where(k) != answer.name or not answer.path,
            labels.given[k] != labels.given_class(answer.check.label),
            table.places[k] + 1 != answer.row,
            labels.verified[k] != labels.class_of(answer.check.verified_label),
            labels.verified[k] >= 0,
        )

    pairs = sorted(
        (unlikeness(answer, k), index, k)
        for index, answer in enumerate(answers)
        for k in alike[answer.key.content]
        if fits(answer, k)
    )
    found: dict[int, int] = {}
    taken = set()
    for _, index, k in pairs:
        if index not in found and k not in taken:
            found[index] = k
            taken.add(k)
    return found


def _steadiest(
    answers: Sequence[Answer], alike: dict[str, list[int]], ids: dict[int, list[str]], width: int
) -> int | None:
    """The ID column in which most answers find their value again. Others were renumbered."""
    n_found = np.zeros(width)
    for answer in answers:
        for j, own in enumerate(answer.key.ids[:width]):
            n_found[j] += any(ids[k][j] == own for k in alike[answer.key.content])
    return int(n_found.argmax()) if width else None
