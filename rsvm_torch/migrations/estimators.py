"""The attributes of a fitted ``ConicSVC`` or ``ConicSVCCV``, from a file or a pickle.

Version 2 added the codes for missing values, the calibration and sparse landmarks. Version 3 added
the indicators of missing values, and version 4 several codes in one column. Version 5 gathered what
prediction needs under ``_model_``.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

State = dict[str, Any]


def upgraded(stored: Mapping[str, Any]) -> State:
    """The settings are among what is ``stored``. A current or unfitted state stays as it is."""
    state = dict(stored)
    if "intercept_" in state:
        state["_model_"] = _take_model(state)
    return state


def _take_model(state: State) -> State:
    kernel = None
    if "dual_coef_" in state:
        kernel = {
            "function": state["kernel"],
            "gamma": state.pop("gamma_"),
            "degree": state["degree"],
            "coef0": state["coef0"],
            "landmarks": state.pop("landmarks_"),
        }
    coef = state.pop("dual_coef_" if kernel else "coef_")
    center = state.pop("center_")

    stored_codes = state.pop("_codes_", None)
    no_codes = np.full(len(center), np.nan), center
    *codes, fill = no_codes if stored_codes is None else stored_codes
    no_columns = np.zeros(0, int)
    no_marks = no_columns, no_columns, coef[:, :0]
    columns, further_columns, indicator_coef = state.pop("_marks_", no_marks)
    missing = {
        "codes": np.array(codes),
        "fill": fill,
        "columns": columns,
        "further_columns": further_columns,
        "further_codes": state.pop("_further_codes_", codes[0][further_columns]),
    }

    calibration = dict(
        zip(("slope", "doubt", "noise"), state.pop("_calibration_", ()), strict=False)
    )
    return {
        "coef": coef,
        "intercept": state.pop("intercept_"),
        "indicator_coef": indicator_coef,
        "missing": missing,
        "scaling": {"center": center, "scale": state.pop("scale_")},
        "kernel": kernel,
        "calibration": calibration or None,
    }
