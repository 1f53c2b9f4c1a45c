"""MkDocs hooks that let the same Markdown serve the repository and the built manual."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]


def on_config(config: MkDocsConfig) -> None:
    """Group and order the pages as the README's tables do."""
    nav: list[dict] = [{"Home": "index.md"}]
    for table in _readme().split("\n\n"):
        if pages := re.findall(r"^\| \[(.*?)\]\(docs/([\w-]+\.md)\) \|", table, re.MULTILINE):
            nav.append({table.split("|")[1].strip(): [{name: page} for name, page in pages]})
    config.nav = nav


def on_files(files: Files, config: MkDocsConfig) -> None:
    """Add the README as the home page, and the files outside docs/ that the pages link to."""
    outside = set(re.findall(r"\]\((?!docs/|http|#)([^)#]+)", _readme()))
    for page in files.documentation_pages():
        outside.update(re.findall(r"\]\(\.\./([^)#]+)", page.content_string))
        page.content_string = page.content_string.replace("](../README.md", "](index.md").replace(
            "](../", "]("
        )
    files.append(File.generated(config, "index.md", content=_readme().replace("](docs/", "](")))
    for name in outside - {"README.md"}:
        if (ROOT / name).is_file():  # otherwise MkDocs reports the link
            files.append(File.generated(config, name, abs_src_path=str(ROOT / name)))


def _readme() -> str:
    return (ROOT / "README.md").read_text(encoding="utf-8")
