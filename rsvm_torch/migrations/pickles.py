"""Where the classes that earlier releases pickled are now.

A pickle names each class by its module. Importing one of the modules below gives a stand-in that
looks its classes up here.
"""

import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

PACKAGE = "rsvm_torch"
MOVED = {
    "solution": "solver.solution",
    "estimators.svc": "linear.estimators.svc",
    "estimators.cv": "linear.estimators.cv",
    "baselines.result": "baselines",
    **{
        f"columns.{name}": f"classifier.columns.{name}"
        for name in ("featuriser", "category", "date", "number", "picture", "text")
    },
}
PARENTS = {name.rpartition(".")[0] for name in MOVED} - {""}


class OldModules(MetaPathFinder, Loader):
    """It is asked last, so only for modules that no longer exist."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, own = name.partition(".")
        if package != PACKAGE or not (own in MOVED or own in PARENTS):
            return None
        return ModuleSpec(name, self, is_package=own in PARENTS)

    def exec_module(self, module: ModuleType) -> None:
        if new := MOVED.get(module.__name__.partition(".")[2]):
            vars(module)["__getattr__"] = partial(getattr, import_module(f"{PACKAGE}.{new}"))


def resolve_old_modules() -> None:
    sys.meta_path.append(OldModules())
