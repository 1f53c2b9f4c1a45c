"""What people decided about rows, and how a reviewed table records that."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, TypeAlias

from rsvm_torch.classifier.tables import TableError, is_missing, tidy
from rsvm_torch.cli.review.io.added import (
    CHECKED_LABEL,
    LEFT_OUT,
    SKIPPED,
    STATUS,
    STATUSES,
    VERIFIED,
)
from rsvm_torch.cli.review.io.source import Source
from rsvm_torch.cli.review.spelling import label_key


class Check(NamedTuple):
    """Labels are cells, as the table spells them."""

    label: str  # that the row had when it was checked
    verified_label: str = ""
    status: str = ""

    @property
    def is_decided(self) -> bool:
        return bool(self.verified_label) or self.status == LEFT_OUT

    @property
    def decision(self) -> str:
        """As a message names it."""
        return LEFT_OUT if self.status == LEFT_OUT else repr(str(self.verified_label))

    def renamed(self, names: Mapping[str, str]) -> "Check":
        """``names`` has the new spelling of a class by the key of its old one."""
        label, verified = (names.get(label_key(own), own) for own in self[:2])
        return self._replace(label=label, verified_label=verified)


Checks: TypeAlias = Mapping[int, Check]  # by the rows' places


def recorded_checks(source: Source) -> dict[int, Check]:
    """Those in the table's own columns."""
    table = source.table
    given = source.given_cells()
    verified, statuses, first = map(source.added_cells, (VERIFIED, STATUS, CHECKED_LABEL))
    unchecked = _spellings_of_unchecked(verified, given)
    checks = {}
    for k, place in enumerate(table.places):
        label = "" if verified[k] in unchecked else verified[k]
        status = tidy(statuses[k])
        if not (is_missing(status) or status in STATUSES):
            raise TableError(
                f"{table.name}, {table.where(k)}: the {STATUS} {statuses[k]!r} must be "
                f"{LEFT_OUT!r}, {SKIPPED!r} or empty."
            )
        if label or status in STATUSES:
            is_remembered = not is_missing(tidy(first[k]))
            checks[place] = Check(
                first[k] if is_remembered else given[k], label, STATUSES.get(status, "")
            )
    return checks


def renamed_classes(
    rows: Iterable[tuple[Check, str]], is_class: Callable[[str], bool]
) -> dict[str, str]:
    """For ``Check.renamed``, from what some ``rows`` were labelled and what they are now.

    A class that is gone has the name that most of its rows now have. A row that has taken on its
    verified label was corrected, and does not count.
    """
    successors: dict[str, Counter[str]] = defaultdict(Counter)
    for check, now in rows:
        is_corrected = label_key(now) == label_key(check.verified_label)
        if label_key(check.label) and not is_corrected and not is_class(check.label):
            successors[label_key(check.label)][now] += 1
    commonest = {old: (*own.most_common(1)[0], own.total()) for old, own in successors.items()}
    return {old: now for old, (now, n, total) in commonest.items() if now and 2 * n > total}


def _spellings_of_unchecked(verified: Iterable[str], given: Iterable[str]) -> set[str]:
    """R writes NA into every empty cell, and other programs NULL or nan.

    If that is also a class, it is meant as one where some cells are still empty, or where most
    rows that have it as their verified label have it as their label too.
    """
    pairs = Counter(zip(verified, given, strict=True))
    keys = {cell: label_key(cell) for pair in pairs for cell in pair}
    classes = {keys[label] for _, label in pairs}
    has_empty_cells = any(not keys[cell] for cell, _ in pairs)

    def means_unchecked(key: str) -> bool:
        if not key or key not in classes:
            return is_missing(key)
        votes = (n if keys[b] == key else -n for (a, b), n in pairs.items() if keys[a] == key)
        return is_missing(key) and not has_empty_cells and sum(votes) < 0

    return {cell for cell, _ in pairs if means_unchecked(keys[cell])}
