"""The tests' own programs run for milliseconds, so XLA compiles them without optimising.

That takes about a quarter of the time. A program that the package compiles keeps the package's
options, so a flight has the same bits here as in a subprocess or on a user's machine.
"""

import functools
import sys

from jax._src import compiler

from mcdisp.compile import xla


def _is_called_by_the_package():
    frame = sys._getframe()
    while frame and not frame.f_globals.get("__name__", "").startswith("mcdisp."):
        frame = frame.f_back
    return frame is not None


def install(patch):
    """Give `jit_once`'s options to each program that a test compiles with none of its own.

    No setting of JAX's does this. XLA_FLAGS would reach the package's programs too, and ends the
    process if this version of XLA lacks a flag.
    """
    usual, quick = compiler.get_compile_options, xla._accepted(xla._QUICK_OPTIONS)

    @functools.wraps(usual)
    def get_compile_options(*arguments, **options):
        if not options.get("env_options_overrides") and not _is_called_by_the_package():
            options["env_options_overrides"] = quick
        return usual(*arguments, **options)

    patch.setattr(compiler, "get_compile_options", get_compile_options)
