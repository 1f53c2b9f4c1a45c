"""The modules in ``scripts/`` as one script, since a page that is a single file cannot import."""

import re
from importlib.resources import files

# Each comes after those whose values it reads as it loads. Their top-level names must all differ.
MODULES = (
    "page",
    "classes",
    "progress",
    "saving",
    "carrying",
    "choices",
    "answers",
    "question",
    "keys",
    "main",
)
LINKING = re.compile(r"^import [^;]+;\n|^export ", re.MULTILINE)


def bundled_script() -> str:
    folder = files(__package__) / "scripts"
    sources = ((folder / f"{name}.js").read_text("utf-8") for name in MODULES)
    return "\n".join(LINKING.sub("", source) for source in sources)
