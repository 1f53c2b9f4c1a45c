"""A featuriser as JSON's types and NumPy arrays, which can be stored without pickle."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from rsvm_torch.classifier.columns.category import CategoryReading
from rsvm_torch.classifier.columns.date import DateReading
from rsvm_torch.classifier.columns.featuriser import Featuriser, FittedColumn
from rsvm_torch.classifier.columns.flag import FlagReading
from rsvm_torch.classifier.columns.number import NumberReading
from rsvm_torch.classifier.columns.picture import PictureReading
from rsvm_torch.classifier.columns.reading import Reading
from rsvm_torch.classifier.columns.text import TextReading
from rsvm_torch.classifier.columns.time import TimeReading
from rsvm_torch.classifier.columns.vector import VectorReading

READINGS: dict[str, type[Reading]] = {
    own.kind: own
    for own in (
        *(NumberReading, FlagReading, DateReading, TimeReading, VectorReading),
        *(CategoryReading, TextReading, PictureReading),
    )
}


class State(NamedTuple):
    """A reading's array is named by the index of its column and its field, as in ``3.idf``."""

    settings: dict[str, Any]
    arrays: Mapping[str, np.ndarray]


def state_of(featuriser: Featuriser) -> State:
    columns = []
    arrays = {}
    for index, column in enumerate(featuriser.columns):
        fields = {}
        for name, value in vars(column.reading).items() if column.kind in READINGS else ():
            if isinstance(value, np.ndarray):
                arrays[f"{index}.{name}"] = value
            else:
                fields[name] = value
        columns.append(column._asdict() | {"kind": column.kind, "reading": fields})
    return State({"decimal": featuriser.decimal, "columns": columns}, arrays)


def from_state(state: State) -> Featuriser:
    columns = []
    for index, column in enumerate(state.settings["columns"]):
        prefix = f"{index}."
        arrays = {
            k.removeprefix(prefix): v for k, v in state.arrays.items() if k.startswith(prefix)
        }
        kind = column["kind"]
        reading = READINGS[kind](**column["reading"], **arrays) if kind in READINGS else kind
        identity = column["name"], column["occurrence"], column["n_namesakes"]
        columns.append(FittedColumn(*identity, reading, column.get("empty_share")))
    return Featuriser(columns, state.settings["decimal"])
