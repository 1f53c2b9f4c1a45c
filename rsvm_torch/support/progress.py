"""Where a progress bar is welcome."""

import sys

DELAY = 2.0  # seconds of work before a bar appears


def shows_bars() -> bool:
    """On a terminal or in a notebook. In a log, each redrawing would be one more line."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
