"""The option `--plugin`, which every command takes."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from mcdisp.cli import process

# These read only a result or the package, so they import no one else's code unless asked to.
_SELF_CONTAINED = ("summary", "verify", "report", "export", "init", "list_campaigns")
_Plugins = Annotated[
    list[str] | None,
    typer.Option(
        "--plugin", metavar="FILE_OR_MODULE", help="Load your own components. Repeatable."
    ),
]


def with_plugins(command: Callable[..., Any]) -> Callable[..., Any]:
    """The command, which first loads the installed components and those that the user names."""

    @functools.wraps(command)
    def plugged(*, plugin: list[str] | None = None, **arguments: Any) -> Any:
        from mcdisp import plugins

        installed = command.__name__ not in _SELF_CONTAINED and plugins.load_entry_points()
        for name in plugin or ():
            plugins.load_plugin(name)
        on_cluster = any(arguments.get(key) is not None for key in ("workers", "scheduler"))
        if not (installed or plugin or on_cluster):
            process.expect_plain_arrays()
        return command(**arguments)

    signature, keyword = inspect.signature(command), inspect.Parameter.KEYWORD_ONLY
    option = inspect.Parameter("plugin", keyword, default=None, annotation=_Plugins)
    plugged.__signature__ = signature.replace(parameters=[*signature.parameters.values(), option])  # type: ignore[attr-defined]
    plugged.__annotations__ = {**command.__annotations__, "plugin": _Plugins}
    return plugged
