"""The state of a ``ConicClassifier``, from version 1 of its folder or a pickle of release 0.5.

That folder kept the linear model in an estimator's file, and the columns' arrays apart from their
other fields. It had no subfolder of parts, and no options for the setting ``encoder``.
"""

from collections.abc import Callable, Mapping
from typing import Any

from rsvm_torch.migrations import estimators

State = dict[str, Any]
NEWER_SETTINGS = {"device": None, "kinds": None, "kernel": "auto"}
NEWER_ESTIMATES = {"precision_": None, "recall_": None, "_thresholds_": None}


def upgraded_manifest(content: State) -> State:
    return {"parts": "", "replaced": {}} | content


def upgraded_folder(state: State, read_estimator: Callable[[str], State]) -> State:
    """``read_estimator`` gives the settings and attributes in the file of that name."""
    if "reader" not in state:
        return state
    settings = state["settings"]
    reader = state["reader"]
    fitted = NEWER_ESTIMATES | state["fitted"] | {"_reader_": reader and _from_folder(reader)}
    fitted["_model_"] = _linear_alone(read_estimator("linear.npz"))

    # One of the fitted encoders is the one that the setting names.
    encoders = reader["encoders"] if reader and settings["encoder"] not in (None, "auto") else {}
    options = encoders.get("text", {}) | encoders.get("picture", {})
    if any(value is not None for value in options.values()):
        settings = settings | {"encoder": {"name": settings["encoder"], **options}}
    return {"settings": settings, "fitted": fitted}


def upgraded_pickle(state: State) -> State:
    """Its private objects come as the stand-ins of ``pickles``."""
    state = NEWER_SETTINGS | state
    if "_linear_" in state:
        state |= NEWER_ESTIMATES
        state["_model_"] = _linear_alone(vars(state.pop("_linear_")))
        state["_reader_"] = state["_reader_"] and _from_pickle(*state["_reader_"])
    return state


def _linear_alone(estimator: Mapping[str, Any]) -> State:
    linear = estimators.upgraded(estimator)["_model_"]
    others: State = {"members": {}, "kernel": None, "forest": None}
    return {"linear": linear, "calibration": linear["calibration"], **others}


def _from_folder(reader: State) -> State:
    featuriser, arrays = reader["columns"]
    for key, array in arrays.items():
        index, field = key.split(".")
        featuriser["columns"][int(index)]["reading"][field] = array
    return _reader(featuriser, reader["encoders"], reader["fills"])


def _from_pickle(featuriser: Any, encoders: State, fills: list) -> State:
    columns = []
    for name, occurrence, n_namesakes, reading in featuriser.columns:
        column = {"name": name, "occurrence": occurrence, "n_namesakes": n_namesakes}
        if isinstance(reading, str):  # why it is left out
            columns.append(column | {"kind": reading, "reading": {}})
        else:
            kind = type(reading).__name__.removesuffix("Reading").lower()
            columns.append(column | {"kind": kind, "reading": vars(reading)})
    return _reader({"columns": columns, "decimal": featuriser.decimal}, encoders, fills)


def _reader(featuriser: State, encoders: State, fills: list) -> State:
    columns = [column | {"empty_share": None} for column in featuriser["columns"]]
    return {"featuriser": featuriser | {"columns": columns}, "encoders": encoders, "fills": fills}
