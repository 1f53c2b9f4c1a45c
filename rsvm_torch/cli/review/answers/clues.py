"""What a table still shows of the rows that a file of answers was about."""

from collections import defaultdict
from collections.abc import Iterable

from rsvm_torch.cli.review.answers.file import Answer, Answers
from rsvm_torch.cli.review.answers.keys import unguarded
from rsvm_torch.cli.review.checks import Check, Checks
from rsvm_torch.cli.review.io.added import CHECK_NEXT, SUGGESTED
from rsvm_torch.cli.review.io.source import Source
from rsvm_torch.cli.review.labels import NO_LABEL, Labels
from rsvm_torch.migrations import answers as migrations

MOST = 0.9  # of an ID column's cells differ


class Clues:
    """Each kind of clue counts only if the answers as a whole bear it out.

    Attributes:
        alike: by content, the rows that have it.
        is_blurred: whether the keys are old ones that take some moments of this table for one.
        seems_whole: whether no row is seen to be deleted.
    """

    def __init__(self, file: Answers, source: Source, checks: Checks, labels: Labels) -> None:
        self._file = file
        self._source = source
        self._labels = labels
        self._recorded = [checks.get(place, Check("")) for place in source.table.places]
        alike = defaultdict(list)
        for k, content in enumerate(file.columns.contents(source)):
            alike[content].append(k)
        self.alike = dict(alike)
        self._present = [own for own in file.answers if own.key.content in alike]
        self.seems_whole = len(self._present) == len(file.answers)
        self._is_old = file.columns.measured is None
        self.is_blurred = self._is_old and self._has_blurred_dates()

        self._ids = file.columns.identities(source)
        are_paths = source.is_pictures  # which say nothing once they differ
        self._steady = [j for j in range(len(self._ids)) if not are_paths and self._is_steady(j)]
        n_distinct = {j: len(set(self._ids[j])) for j in self._steady}
        self._identifying = [j for j, n in n_distinct.items() if n > MOST * len(source.table)]
        self._numbers = {} if file.is_aside else self._rows_by_number()
        self._marks = None if file.is_aside else self._own_marks()
        if self._marks:
            self._forget_added_rows()

    def own_row(self, answer: Answer, rows: list[int]) -> int | None:
        """Of the ``rows`` with its content, the one that its ID, being alone or its place names."""
        is_picture = self._source.is_pictures
        ids = range(len(self._ids)) if is_picture else self._identifying
        named = [k for k in rows if self._has_ids(answer, k, ids)]
        if ids and len(named) == 1:
            return named[0]
        if not is_picture:
            rows = named
        if answer.key.n_alike == 1 == len(rows) and not self.is_blurred:
            return rows[0]
        k = self._numbers.get(answer.row)
        is_shrunken = len(self.alike[answer.key.content]) < answer.key.n_alike
        return k if k in rows and not is_shrunken else None

    def has_its_id_among(self, answer: Answer, rows: list[int]) -> bool:
        """Also if there are no IDs."""
        return any(self._has_ids(answer, k, self._identifying) for k in rows)

    def may_be(self, answer: Answer, k: int) -> bool:
        """Whether nothing speaks against row ``k``."""
        is_open = not (self._recorded[k].is_decided or answer.replaces)
        has_state = is_open or self.has_one_of(k, [answer.check, *answer.replaces])
        has_mark = self._marks is None or self._marks[k] == self._was_asked(answer)
        has_ids = self._has_ids(answer, k, self._steady)
        return self.has_label(answer, k) and has_state and has_mark and has_ids

    def has_label(self, answer: Answer, k: int) -> bool:
        """It may have been corrected since, or its class renamed."""
        labels = self._labels
        label, verified = map(labels.given_class, answer.check[:2])
        is_corrected = bool(answer.check.verified_label) and labels.given[k] == verified
        return bool(label in (None, labels.given[k]) or is_corrected or labels.is_left_out[k])

    def has_one_of(self, k: int, decisions: Iterable[Check]) -> bool:
        decision = self._labels.decision
        recorded = self._recorded[k]
        return recorded.is_decided and decision(recorded) in map(decision, decisions)

    def is_marked(self, answer: Answer) -> bool:
        """Whether its row is one of those in ``check_next``."""
        return self._marks is not None and self._was_asked(answer)

    def _was_asked(self, answer: Answer) -> bool:
        if self._is_old:
            return not (answer.replaces or answer.is_example)
        return answer.key.is_asked

    def _has_ids(self, answer: Answer, k: int, columns: Iterable[int]) -> bool:
        return all(list(answer.key.ids[j : j + 1]) == [self._ids[j][k]] for j in columns)

    def _is_steady(self, j: int) -> bool:
        """Not if the column has been renumbered, which gives one row's ID to another."""
        answers = [own for own in self._present if len(own.key.ids) > j]
        held = set(self._ids[j])
        strays = [
            own
            for own in answers
            if not any(self._has_ids(own, k, [j]) for k in self.alike[own.key.content])
        ]
        is_reassigned = any(own.key.ids[j] in held for own in strays)
        return 2 * len(strays) < len(answers) and not is_reassigned

    def _rows_by_number(self) -> dict[int, int]:
        """Empty unless every answer is still at the number that the report showed.

        That counts as a spreadsheet does, by lines, or by records.
        """
        places = self._source.table.places
        lines = self._source.region.sheet.lines
        countings = [place + 1 for place in places], [lines[place] for place in places]
        for numbers in (*countings, range(1, len(places) + 1)):
            rows = {number: k for k, number in enumerate(numbers)}
            if all(rows.get(own.row) in self.alike[own.key.content] for own in self._present):
                return rows
        return {}

    def _own_marks(self) -> list[bool] | None:
        """``check_next``, unless a later review has marked other rows."""
        marks = [bool(cell.strip()) for cell in self._source.added_cells(CHECK_NEXT)]
        asked = [own for own in self._present if self._was_asked(own)]
        n_marked = sum(any(marks[k] for k in self.alike[own.key.content]) for own in asked)
        is_unanswered = self._file.n_verified == sum(self._labels.verified != NO_LABEL)
        return marks if is_unanswered and 2 * n_marked > len(asked) else None

    def _forget_added_rows(self) -> None:
        """A row that the review has not seen cannot have been answered."""
        is_seen = list(map(bool, self._source.added_cells(SUGGESTED)))
        for rows in self.alike.values():
            rows[:] = [k for k in rows if is_seen[k] or self._recorded[k].is_decided] or rows

    def _has_blurred_dates(self) -> bool:
        table = self._source.table
        columns = [own for name in self._file.columns.content for own in table.find(name)]
        return any(
            len({own.cells[k] for k in rows}) > 1
            for rows in self.alike.values()
            for own in columns
            if len(rows) > 1 and migrations.is_blurred(unguarded(own.cells[rows[0]]))
        )
