"""What an answer belongs to: the row that has its content and its ID, if that row is certain.

Rows of equal content without an ID are told apart by their place, as long as nothing has moved.
After that, an answer is placed only if they all got it, or if nothing leaves it another row.
"""

from collections import defaultdict
from typing import NamedTuple

from rsvm_torch.cli.review.answers.clues import Clues
from rsvm_torch.cli.review.answers.file import Answer, Answers
from rsvm_torch.cli.review.checks import Checks
from rsvm_torch.cli.review.io.source import Source
from rsvm_torch.cli.review.labels import Labels


class Found(NamedTuple):
    """Answers by their indices."""

    rows: dict[int, int]  # no row gets two
    present: set[int]  # those whose content some row has
    thinned: set[int]  # one decision on rows of equal content, of which unknown ones are gone


def find_rows(file: Answers, source: Source, checks: Checks, labels: Labels) -> Found:
    clues = Clues(file, source, checks, labels)
    groups: dict[str, dict[int, Answer]] = defaultdict(dict)
    for index, answer in enumerate(file.answers):
        if answer.key.content in clues.alike:
            groups[answer.key.content][index] = answer
    found = Found({}, set(), set())
    for content, answers in groups.items():
        found.present.update(answers)
        _among_alike(answers, clues.alike[content], clues, found)
    return found


def _among_alike(answers: dict[int, Answer], rows: list[int], clues: Clues, found: Found) -> None:
    """Add to what was ``found`` for the answers and the rows of one content."""
    n_alike = next(iter(answers.values())).key.n_alike
    covers_all = len(answers) == n_alike and not clues.is_blurred
    free = list(rows)
    left = {}
    for index, answer in answers.items():
        k = clues.own_row(answer, rows)
        if k is not None and k in free:
            found.rows[index] = k
            free.remove(k)
        elif clues.has_its_id_among(answer, rows):
            left[index] = answer
    if covers_all and _decide_alike(left) and 0 < len(free) <= len(left):
        found.thinned.update(left if len(free) < len(left) else ())
        found.rows.update(_paired(left, free, clues))
        return

    is_complete = clues.seems_whole if clues.is_blurred else covers_all and len(rows) == n_alike
    rivals: dict[tuple[int, ...], dict[int, Answer]] = defaultdict(dict)
    for index, answer in left.items():
        possible = [k for k in free if clues.may_be(answer, k)]
        has_it = [clues.has_one_of(k, [answer.check]) for k in possible]
        if possible and all(has_it) and len(rows) >= n_alike:  # it was taken in before
            found.rows[index] = possible[0]
            free.remove(possible[0])
        else:
            rivals[tuple(possible)][index] = answer
    for possible_rows, group in rivals.items():
        possible = [k for k in possible_rows if k in free]
        first = next(iter(group.values()))
        is_singled_out = is_complete or clues.is_marked(first) or bool(first.replaces)
        if is_singled_out and _decide_alike(group) and len(possible) == len(group):
            found.rows.update(zip(group, possible, strict=True))
            free = [k for k in free if k not in possible]


def _decide_alike(answers: dict[int, Answer]) -> bool:
    return len({(own.check.verified_label, own.check.status) for own in answers.values()}) == 1


def _paired(answers: dict[int, Answer], rows: list[int], clues: Clues) -> dict[int, int]:
    """Each row with an answer that had its label if there is one, since the answer records it."""
    remaining = dict(answers)
    pairs: dict[int, int] = {}
    for has_label in (True, False):
        for k in [own for own in rows if own not in pairs.values()]:
            fitting = (
                i for i, own in remaining.items() if clues.has_label(own, k) or not has_label
            )
            if (index := next(fitting, None)) is not None:
                pairs[index] = k
                del remaining[index]
    return pairs
