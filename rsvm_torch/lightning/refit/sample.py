"""A sample of the latest epoch's rows, stratified by class and bounded in rows and in bytes.

The classes share the room equally, and a class that needs less leaves the rest to the others.
Within a class, whether a row is kept depends only on its *place*, the number of that class's rows
before it in the epoch. So no random numbers are drawn, and at the end of an epoch the sample
depends on that epoch alone, which is why a resumed run can match an unbroken one. Until then, each
row takes over from the previous epoch's row of the same class and place.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from torch import Tensor

from rsvm_torch.lightning.refit.stored import RECORD, StoredInputs, StoredRows, in_batches

GOLDEN = (5**0.5 - 1) / 2  # its multiples modulo 1 spread evenly, and follow no period in the data
FILL = 0.75  # of the bytes after thinning, so that the next batch does not thin again
# With room for fewer inputs than this, the features of the latest rows give as good a head.
LEAST_ROWS, LEAST_ROWS_PER_CLASS = 500, 16


def least_rows(n_classes: int) -> int:
    """The size below which a sample's head is clearly worse than that of all the rows."""
    return max(LEAST_ROWS, LEAST_ROWS_PER_CLASS * n_classes)


class Offer(NamedTuple):
    """A batch. With ``soft_targets``, ``target`` is their likeliest class.

    Rows with a negative target are those that the head ignores, and are left out.
    """

    inputs: StoredInputs | None
    features: Tensor
    target: np.ndarray
    soft_targets: Tensor | None = None


@dataclass
class Reservoir:
    """Some of the rows of one epoch.

    Attributes:
        counts: ``(n_classes,)`` the rows that it stands for.
        recent: too few inputs fit, so it holds the latest rows, and only some of their inputs.
        batch_size: of the largest training batch. A refit sends no more through the backbone.
    """

    most_rows: int
    most_bytes: int
    counts: np.ndarray
    parts: list[StoredRows] = field(default_factory=list)
    recent: bool = False
    batch_size: int = 1

    def __post_init__(self) -> None:
        self._measure()

    def add(self, rows: StoredRows) -> None:
        self.parts.append(rows)
        self.n_rows += len(rows)
        self.nbytes += rows.nbytes
        self.batch_size = max(self.batch_size, len(rows))
        self.recent |= rows.inputs is None
        if self.n_rows > 2 * self.most_rows or self.nbytes > self.most_bytes:
            self.thin()

    def fetch(self, parts: Sequence[StoredRows]) -> None:
        """Add rows that are on a device. Those that ``thin`` would drop are never copied."""
        records = np.concatenate([rows.records for rows in (*self.parts, *parts)])
        is_wanted = records["target"] >= 0
        is_wanted[is_wanted] = self._ranks(records[is_wanted]) < self.most_rows
        masks = _by_part(is_wanted[self.n_rows :], parts)
        wanted = (rows.where(mask) for rows, mask in zip(parts, masks, strict=True) if mask.any())
        self.batch_size = max(self.batch_size, *map(len, parts))
        for rows in in_batches(wanted, self.batch_size):
            self.add(rows.cpu())

    def forget_inputs(self) -> None:
        """Keep only the features of the rows so far."""
        self.parts = [rows.without_inputs() for rows in self.parts]
        self._measure()

    def thin(self) -> None:
        """Drop rows, or if that leaves too few then inputs, until both bounds hold."""
        least = least_rows(len(self.counts))
        if self.nbytes > self.most_bytes and not self.recent:
            room = int(FILL * self.most_bytes / self.nbytes * self.n_rows)
            self.recent = room < min(least, self.most_rows)
            self.most_rows = self.most_rows if self.recent else min(self.most_rows, room)
        if self.recent:
            bare = self.parts[0].without_inputs()
            room = int(FILL * self.most_bytes / bare.nbytes * len(bare))
            self.most_rows = min(self.most_rows, 2 * least, room)
        self.most_rows = max(self.most_rows, len(self.counts))
        if self.n_rows > self.most_rows:
            self._regroup(rows.where(rank < self.most_rows) for rows, rank in self._ranked())
        room = self.n_rows
        while self.nbytes > self.most_bytes and room:
            self.recent = True
            held = sum(len(rows) for rows in self.parts if rows.inputs)
            room = int(FILL * self.most_bytes / self.nbytes * min(room, held))
            self._regroup(
                part
                for rows, rank in self._ranked()
                for part in (rows.where(rank < room), rows.without_inputs().where(rank >= room))
            )

    def _ranks(self, records: np.ndarray) -> np.ndarray:
        """The order in which rows are kept: every class's first choice, then its second."""
        target = records["target"]
        priority = -records["time"] if self.recent else records["place"] * GOLDEN % 1
        order = np.lexsort((priority, target))
        choice = np.arange(len(order)) - np.searchsorted(target[order], target[order])
        rank = np.empty_like(order)
        rank[order[np.argsort(choice, kind="stable")]] = np.arange(len(order))
        return rank

    def _ranked(self) -> Iterator[tuple[StoredRows, np.ndarray]]:
        """Give up each part, with its rows' ranks."""
        records = np.concatenate([rows.records for rows in self.parts])
        ranks = _by_part(self._ranks(records), self.parts)
        self.parts.reverse()
        for part_rank in ranks:  # one by one, so that the old parts and the new are not both held
            yield self.parts.pop(), part_rank

    def _regroup(self, parts: Iterator[StoredRows]) -> None:
        """Hold ``parts``, joined into batches of up to the training size."""
        self.parts = list(in_batches(parts, self.batch_size))
        self._measure()

    def _measure(self) -> None:
        self.n_rows = sum(map(len, self.parts))
        self.nbytes = sum(rows.nbytes for rows in self.parts)


def _by_part(values: np.ndarray, parts: Sequence[StoredRows]) -> list[np.ndarray]:
    return np.split(values, np.cumsum([len(rows) for rows in parts[:-1]]))


class Sample:
    """The current epoch's reservoir and the previous one's, which get half of the bytes each.

    Attributes:
        time: the number of rows that it was ever offered.
        epoch_ended: the current epoch's last batch is in.
        had_whole_epoch: so is that of some epoch. A resumed run may have seen only a few rows.
    """

    def __init__(self, n_classes: int, most_rows: int, most_bytes: int) -> None:
        self.n_classes = n_classes
        self.most_rows = most_rows
        self.most_bytes = most_bytes
        self.current = self._empty()
        self.previous = self._empty()
        self.time = 0
        self.epoch_ended = False
        self.had_whole_epoch = False

    @property
    def epoch_rows(self) -> int:
        """The length of an epoch, as far as it is known."""
        return int(max(self.current.counts.sum(), self.previous.counts.sum()))

    def start_epoch(self) -> None:
        self.previous = self.latest()
        self.current = self._empty()
        self.epoch_ended = False

    def add(self, offers: Sequence[Offer]) -> None:
        """Take some of the rows of these batches, which are on one device."""
        parts = [self._counted(offer) for offer in offers]
        if parts and not parts[0].features.is_cpu:
            self.current.fetch(parts)
            return
        for rows in parts:
            if (is_labelled := rows.records["target"] >= 0).any():
                self.current.add(rows.where(is_labelled).cpu())

    def end_epoch(self) -> None:
        """Forget the previous epoch, but for the classes that this one lacks."""
        self.epoch_ended = self.had_whole_epoch = True
        self.previous = self._still_needed()

    def latest(self, most_rows: int | None = None) -> Reservoir:
        """One epoch's worth of rows, within the bounds and at most ``most_rows``."""
        old = self._still_needed()
        new = self.current
        both = Reservoir(
            min(new.most_rows, most_rows or new.most_rows),
            new.most_bytes,
            np.maximum(old.counts, new.counts),
            old.parts + new.parts,
            new.recent or (old.recent and bool(old.parts)),
            max(new.batch_size, old.batch_size if old.parts else 1),
        )
        if both.parts:
            both.thin()
        return both

    def _counted(self, offer: Offer) -> StoredRows:
        """Count the batch's rows, and give each its record."""
        inputs, features, target, soft_targets = offer
        records = np.empty(len(target), RECORD)
        index = np.arange(len(target))
        order = np.argsort(target, kind="stable")
        records["place"][order] = index - np.searchsorted(target[order], target[order])
        records["place"] += self.current.counts[target.clip(0)]
        records["target"] = target
        records["time"] = self.time + index
        records["index"] = index
        self.time += len(target)
        self.current.counts += np.bincount(target[target >= 0], minlength=self.n_classes)
        return StoredRows(records, features, inputs, soft_targets)

    def _empty(self) -> Reservoir:
        return Reservoir(self.most_rows, self.most_bytes // 2, np.zeros(self.n_classes, np.int64))

    def _still_needed(self) -> Reservoir:
        """The previous epoch, less the rows that the current one has taken over from."""
        old, seen = self.previous, self.current.counts
        first = np.where(seen > 0, old.counts, 0) if self.epoch_ended else seen
        masks = (rows.records["place"] >= first[rows.records["target"]] for rows in old.parts)
        parts = [rows.where(own) for rows, own in zip(old.parts, masks, strict=True) if own.any()]
        return replace(old, counts=np.where(old.counts > first, old.counts, 0), parts=parts)
