"""The command line: thin commands over the Python API.

Each module here adds its commands to `app`, and imports what is heavy only inside them.
"""

import importlib
import pkgutil
import sys
import warnings

from mcdisp.cli import process
from mcdisp.cli.common import app
from mcdisp.cli.interruption import messages_shown
from mcdisp.cli.plugging import with_plugins
from mcdisp.errors import InputError, ResultWarning

BAD_INPUT = 2
_NO_MEMORY = "the memory ran out; lengthen time.step, record less often, or --keep fewer runs"

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")
for _command in app.registered_commands:
    _command.callback = _command.callback and with_plugins(_command.callback)


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit with its status."""
    if arguments is None:
        process.take_over()
    try:
        # Commands print a result's warnings themselves, as plain lines.
        with warnings.catch_warnings(action="ignore", category=ResultWarning), messages_shown(True):
            app(arguments, prog_name="mcdisp")
    except (MemoryError, RuntimeError, ValueError) as error:
        from mcdisp.memory import is_out_of_memory
        from mcdisp.reporting.terminal import say_error

        if not isinstance(error, InputError) and not is_out_of_memory(error):
            raise
        say_error(error if isinstance(error, InputError) else InputError(_NO_MEMORY))
        sys.exit(BAD_INPUT)
    finally:
        if arguments is None and (hosts := sys.modules.get("mcdisp.external.process")):
            hosts.abandon_all()
