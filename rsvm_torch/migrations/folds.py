"""``folds.json``, whose scores a cross-validation takes up again.

Release 0.1 knew a module by its whole ``repr``. Up to release 0.5, a run had no hash of every row
and none of its early stopping.
"""

import copy
import re
from collections.abc import Mapping
from typing import Any

import joblib
from lightning.pytorch import LightningModule
from lightning.pytorch.utilities.parsing import AttributeDict
from torch import nn

FIRST_ARGUMENTS = (
    "in_features", "n_classes", "lam", "kappa", "solver", "differentiate", "lr",
    "scheduler_interval", "refit_rows",
)  # fmt: skip
FIRST_LAM = 3.0
NEWER_PARTS = ("rows", "stopping")


def upgraded(saved: dict[str, Any], run: Mapping[str, str], names: Mapping[str, str]) -> dict:
    """A file that lacks the newer parts is tied to those of this ``run``.

    ``names`` has today's name of each setting, by the name that has its ``first_hash``.
    """
    results = {}
    for key, score in saved["results"].items():
        name, _, fold = key.rpartition(" fold ")
        results[f"{names.get(name, name)} fold {fold}"] = score
    newer = {name: run[name] for name in NEWER_PARTS}
    return saved | {"run": newer | saved["run"], "results": results}


def first_hash(module: LightningModule, defaults: Mapping[str, object]) -> str:
    """That of release 0.1. An argument that it lacked counts unless it has its default."""
    added = {name: repr(own) for name, own in defaults.items() if name not in FIRST_ARGUMENTS}
    hparams = {name: own for name, own in module.hparams.items() if repr(own) != added.get(name)}
    stand_ins: dict[int, nn.Module] = {}
    for child in module.modules():
        kinds = {kind.__name__ for kind in type(child).__mro__}
        if "ConicLoss" in kinds:
            stand_ins[id(child)] = _Text("ConicLoss()")
        elif "ConicSVMHead" in kinds:
            lam = (hparams.get("lam") if defaults else child.lam) or FIRST_LAM
            form = f"lam={lam}" if child.kappa is None else f"kappa={child.kappa}"
            stand_ins[id(child)] = _Text(
                f"ConicSVMHead(\n  {child.in_features}, {child.n_classes}, {form}, "
                f"solver={child.solver!r}\n  (criterion): ConicLoss()\n)"
            )
    text = repr((copy.deepcopy(module, stand_ins), AttributeDict(hparams)))
    return joblib.hash(re.sub(r" at 0x[0-9a-fA-F]+", "", text))


class _Text(nn.Module):
    """Stands in for a module whose ``repr`` has changed."""

    def __init__(self, text: str) -> None:
        super().__init__()
        self.text = text

    def __repr__(self) -> str:
        return self.text
