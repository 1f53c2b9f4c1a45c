"""The command ``rsvm``."""

import io
import sys
from collections.abc import Sequence
from importlib import import_module

from rsvm_torch import __version__
from rsvm_torch.cli.commands.parser import make_parser


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. Bad input ends it with one line on standard error."""
    options = vars(make_parser(__version__).parse_args(arguments))
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console may lack a label's letters
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        from rsvm_torch.cli.commands.options import Options

        command = import_module(f"rsvm_torch.cli.commands.{options.pop('command')}")
    except ImportError as error:
        sys.exit(f"rsvm: error: {error}. This command needs: pip install 'rsvm-torch[review]'")
    try:
        command.run(Options(**options))
    except (ValueError, OSError, ImportError) as error:
        sys.exit("rsvm: error: " + " ".join(str(error).splitlines()))
    except KeyboardInterrupt:
        sys.exit("rsvm: interrupted.")


if __name__ == "__main__":
    main()
