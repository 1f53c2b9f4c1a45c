"""Run every benchmark with the same options, and print its tables. Run it again to resume."""

import re
import subprocess
import sys
from pathlib import Path

from common import command_line

HERE = Path(__file__).parent
SCRIPTS = {
    path.stem: path
    for path in [*sorted(HERE.glob("*.py")), HERE.parent / "examples" / "reproduce_paper.py"]
    if re.search(r"^from common import [^\n]*\bmain\b|^    main,$", path.read_text("utf-8"), re.M)
}


def run_all() -> None:
    """One script's failure does not stop the others, but is reported at the end."""
    names = command_line(__doc__, SCRIPTS).parse_args().names
    options = list(sys.argv[1:])
    for name in names:
        options.remove(name)
    failed = []
    for name in names or SCRIPTS:
        print(f"\n## {name}", flush=True)
        if subprocess.run([sys.executable, SCRIPTS[name], *options], check=False).returncode:
            failed.append(name)
    if failed:
        raise SystemExit(f"Failed: {', '.join(failed)}.")


if __name__ == "__main__":
    run_all()
