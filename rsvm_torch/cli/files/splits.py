"""The names that people give to the parts of a data set, such as ``train2017`` and ``seg_test``."""

import re
from collections.abc import Collection
from functools import lru_cache

from rsvm_torch.classifier.tables.spelling import is_missing, tidy
from rsvm_torch.classifier.tables.table import Column

SPLIT = "split"


def _holding(words: str) -> re.Pattern[str]:
    return re.compile(rf"(\w+[-_ ])?({words})(set|data)?([-_ ]?\d+|[-_ ]\w+)?", re.IGNORECASE)


TRAINING = _holding("train(ing|val)?")
HELD_OUT = _holding("test(ing)?|val(id(ation)?)?|dev|eval(uation)?|hold[-_ ]?out")
UNLABELLED = _holding("unlabell?ed")


def is_training(name: str) -> bool:
    """A name that says both, such as ``train_test``, is not."""
    return bool(TRAINING.fullmatch(name.strip())) and not HELD_OUT.fullmatch(name.strip())


@lru_cache(256)  # it is asked of every cell of a column of splits
def is_split(name: str) -> bool:
    return any(pattern.fullmatch(name.strip()) for pattern in (TRAINING, HELD_OUT, UNLABELLED))


def has_training_and_other(names: Collection[str]) -> bool:
    """Whether one is named for training, and another for some other split."""
    others = (name for name in names if not is_training(name))
    return any(map(is_training, names)) and any(map(is_split, others))


def holds_splits(column: Column) -> bool:
    """By its cells, since a column may be called ``set`` or ``subset`` as well as ``split``."""
    if tidy(column.name) == SPLIT:
        return any(map(is_split, set(column.cells)))
    named = (cell for cell in column.cells if not is_missing(tidy(cell)))
    return all(map(is_split, named)) and has_training_and_other(set(column.cells))
