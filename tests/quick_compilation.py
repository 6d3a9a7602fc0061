"""The tests' own programs run for milliseconds, so XLA compiles them without optimising.

That takes about a quarter of the time. A program that the package compiles keeps the package's
options, so a flight has the same bits here as in a subprocess or on a user's machine.
"""

import functools
import traceback

from jax._src import compiler

from mcdisp.compile import xla


def _is_called_by_the_package():
    """Kernels alone do not count: they compile nothing unless a test calls them eagerly."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(None))
    return any(
        module.startswith("mcdisp.") and not module.startswith("mcdisp.kernels.")
        for module in modules
    )


def install(patch):
    """Give `jit_once`'s options to each program that a test compiles with none of its own.

    No setting of JAX's does this. XLA_FLAGS would reach the package's programs too, and ends the
    process if this version of XLA lacks a flag.
    """
    usual = compiler.get_compile_options

    @functools.wraps(usual)
    def get_compile_options(*arguments, **options):
        if not options.get("env_options_overrides") and not _is_called_by_the_package():
            options["env_options_overrides"] = xla._accepted(xla._QUICK_OPTIONS)
        return usual(*arguments, **options)

    patch.setattr(compiler, "get_compile_options", get_compile_options)
