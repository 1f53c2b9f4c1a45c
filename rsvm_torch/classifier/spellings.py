"""Labels that are text follow the commands' rules: case, spaces and a stop part no classes."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from rsvm_torch.classifier.tables.spelling import as_name
from rsvm_torch.support.absent import as_objects
from rsvm_torch.support.listing import listed


def usual_spellings(y: Any) -> dict[str, str]:
    """By what they share, the commonest spelling of each class. It warns if that joins several."""
    spellings: dict[str, Counter[str]] = defaultdict(Counter)
    for label, count in Counter(_texts(y)).items():
        if as_name(label):
            spellings[as_name(label)][label.strip()] += count
    if joined := [" and ".join(map(repr, own)) for own in spellings.values() if len(own) > 1]:
        warnings.warn(f"These labels are taken as one class: {listed(joined, '; ')}.", stacklevel=3)
    return {key: own.most_common(1)[0][0] for key, own in spellings.items()}


def class_spellings(classes: np.ndarray) -> dict[str, str]:
    """Likewise for a fitted model. A saved one may have classes that differ in case alone."""
    names = list(_texts(classes))
    return {as_name(name): name for name in names} | {name: name for name in names}


def respelled(labels: Any, usual: Mapping[str, str]) -> Any:
    """The ``labels`` in their ``usual`` spellings, and ``None`` for a blank one."""
    texts = set(_texts(labels))
    new = {label: _spelling(label, usual) for label in texts}
    if all(label == spelling for label, spelling in new.items()):
        return labels
    values = as_objects(labels)
    return np.frompyfunc(lambda own: new[own] if isinstance(own, str) else own, 1, 1)(values)


def _spelling(label: str, usual: Mapping[str, str]) -> str | None:
    if not as_name(label):
        return None
    return usual.get(label) or usual.get(as_name(label), label.strip())


def _texts(labels: Any) -> Iterable[str]:
    return (str(label) for label in as_objects(labels).flat if isinstance(label, str))
