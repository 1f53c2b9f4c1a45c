"""A featuriser as JSON's types and NumPy arrays, which can be stored without pickle."""

from collections.abc import Mapping
from typing import Any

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


def state_of(featuriser: Featuriser) -> dict[str, Any]:
    columns = []
    for column in featuriser.columns:
        fields = vars(column.reading) if column.kind in READINGS else {}
        columns.append(column._asdict() | {"kind": column.kind, "reading": dict(fields)})
    return {"decimal": featuriser.decimal, "columns": columns}


def from_state(state: Mapping[str, Any]) -> Featuriser:
    columns = []
    for column in state["columns"]:
        kind = column["kind"]
        reading = READINGS[kind](**column["reading"]) if kind in READINGS else kind
        identity = column["name"], column["occurrence"], column["n_namesakes"]
        columns.append(FittedColumn(*identity, reading, column["empty_share"]))
    return Featuriser(columns, state["decimal"])
