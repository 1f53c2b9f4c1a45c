"""Run the command, and read what it wrote."""

import json
import re
import shlex
from pathlib import Path

import pytest

from rsvm_torch.__main__ import main


def review(*arguments):
    main(["review", *map(str, arguments)])


def export(*arguments):
    main(["export", *map(str, arguments)])


def refusal(*arguments, command=review):
    """The one line with which the command stops."""
    with pytest.raises(SystemExit) as stop:
        command(*arguments)
    assert "\n" not in stop.value.code
    return stop.value.code


def questionnaire(report):
    page = Path(report).read_text("utf-8")
    return json.loads(re.search(r'type="application/json">(.*?)</script>', page, re.S)[1])


def save_answers(report, answer_for, path="answers.json"):
    """Write the file that the page would save.

    ``answer_for`` takes the number of a row, and gives its class, or ``None`` to leave it out.
    """
    asked = questionnaire(report)
    answers = []
    for question in asked["questions"]:
        answer = answer_for(question["row"])
        decision = {"status": "left out"} if answer is None else {"verified_label": answer}
        for row in (question, *question["copies"]):
            answers.append({name: row[name] for name in ("key", "row", "label")} | decision)
    Path(path).write_text(json.dumps(asked["file"] | {"answers": answers}))
    return answers


def run_printed(command):
    """Run a command as a POSIX shell would read it."""
    program, *arguments = shlex.split(command)
    assert program == "rsvm"
    main(arguments)


def printed_commands(output):
    """By their names, the last that were printed."""
    return {own.split()[1]: own for own in re.findall(r"^    (rsvm .*)$", output, re.M)}


def files_in(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes()
        for path in Path(folder).rglob("*")
        if path.is_file()
    }
