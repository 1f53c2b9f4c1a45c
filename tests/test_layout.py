"""Imports point one way, as the manual says."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]
LEVELS = [
    {"errors"},
    {"support"},
    {"migrations"},
    {"solver"},
    {"labels"},
    {"linear"},
    {"nn", "pretrained"},
    {"lightning", "plots", "baselines", "datasets"},
    {"classifier"},
    {"__init__"},
    {"cli"},
    {"__main__"},
]
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "rsvm_torch").rglob("*.py")
}


def imports(path):
    """The package's modules that a file imports anywhere, even for types alone."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
            parent = getattr(node, "module", alias.name)
            yield from [name for name in (f"{parent}.{alias.name}", parent) if name in FILES][:1]


GRAPH = {name: set(imports(path)) for name, path in FILES.items()}


def room(module):
    return [*module.split("."), "__init__"][1]


def level(module):
    return [room(module) in rooms for rooms in LEVELS].index(True)


def test_imports_point_down():
    for own, others in GRAPH.items():
        for other in others:
            assert room(other) == room(own) or level(other) < level(own), (own, other)


def test_imports_make_no_circle():
    assert set(TopologicalSorter(GRAPH).static_order()) == set(FILES)


def test_only_the_commands_print():
    for own, path in FILES.items():
        calls = (node for node in ast.walk(ast.parse(path.read_text("utf-8"))))
        prints = any(isinstance(node, ast.Name) and node.id == "print" for node in calls)
        assert not prints or own.startswith("rsvm_torch.cli.commands"), own


def test_only_the_migrations_speak_of_earlier_releases():
    for own, path in FILES.items():
        mention = re.search(
            r"[Rr]eleases? 0\.\d|([Vv]ersion|[Ff]ormat)s? \d", path.read_text("utf-8")
        )
        assert not mention or room(own) == "migrations", own


def test_the_manual_names_every_package():
    manual = (ROOT / "docs" / "contributing.md").read_text("utf-8")
    for package in (ROOT / "rsvm_torch").glob("*/__init__.py"):
        assert f"`{package.parent.name}/`" in manual


def test_the_solvers_methods_are_entered_by_its_front_door():
    outside = set().union(*(others for own, others in GRAPH.items() if room(own) != "solver"))
    assert not [own for own in outside if {"native", "conic", "dispatch"} & set(own.split("."))]
