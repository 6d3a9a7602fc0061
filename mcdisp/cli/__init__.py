"""The command line: thin commands over the Python API.

Each module here adds its commands to `app`, and imports what is heavy only inside them.
"""

import atexit
import gc
import importlib
import pkgutil
import sys

from mcdisp.cli.common import app
from mcdisp.errors import InputError

BAD_INPUT = 2

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit with its status."""
    if arguments is None:
        # The process is ours. Importing and tracing make many objects and little garbage,
        # so the collector's usual pace, and its last pass, cost most of a second.
        gc.set_threshold(100_000, 50, 100)
        atexit.register(gc.freeze)
    try:
        app(arguments, prog_name="mcdisp")
    except InputError as error:
        from mcdisp.reporting.terminal import say

        say(f"error: {error}", stderr=True)
        sys.exit(BAD_INPUT)
