"""The modules that pickles of earlier releases name, and that no longer exist.

Importing one gives a module that has only its pickled classes. A public class is today's. A private
one is a stand-in that holds its fields, from which the owner's migration takes them.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Self


class Fields(tuple):
    """Stands in for a named tuple."""

    def __new__(cls, *fields: object) -> Self:
        return super().__new__(cls, fields)


PACKAGE = "rsvm_torch"
# For each class: the module that has it today, or the base of its stand-in.
GONE: dict[str, dict[str, str | type]] = {
    "solution": {"Solution": PACKAGE},
    "estimators": {},
    "estimators.svc": {"ConicSVC": PACKAGE},
    "estimators.cv": {"ConicSVCCV": PACKAGE},
    "baselines.result": {"BaselineSolution": f"{PACKAGE}.baselines"},
    "classifier.linear": {"LinearPart": object},
    "classifier.embedded": {"TableReader": Fields},
    "columns": {},
    "columns.featuriser": {"Featuriser": object, "FittedColumn": Fields},
    "columns.category": {"CategoryReading": object},
    "columns.date": {"DateReading": object},
    "columns.number": {"NumberReading": object},
    "columns.picture": {"PictureReading": object},
    "columns.text": {"TextReading": object},
}


class OldModules(MetaPathFinder, Loader):
    """It is asked last, so only for modules that do not exist."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, own = name.partition(".")
        if package != PACKAGE or own not in GONE:
            return None
        return ModuleSpec(name, self, is_package=not GONE[own])

    def exec_module(self, module: ModuleType) -> None:
        for name, source in GONE[module.__name__.partition(".")[2]].items():
            if isinstance(source, str):
                setattr(module, name, getattr(import_module(source), name))
            else:
                setattr(module, name, type(name, (source,), {}))


def resolve_old_modules() -> None:
    sys.meta_path.append(OldModules())
