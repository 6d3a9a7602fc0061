"""Stopping a long command cleanly, and telling the user how it stands."""

import contextlib
import logging
import signal
import sys
from collections.abc import Callable, Iterator
from typing import Any

_STOPS = (signal.SIGINT, signal.SIGTERM)


@contextlib.contextmanager
def resumable() -> Iterator[Callable[[], None]]:
    """Let Ctrl-C or SIGTERM unwind the block, so that it saves its work; then say so and exit.

    Call the yielded function now and then: Python drops an exception that a signal raises inside a
    finaliser or a garbage-collection hook, and the function raises it again.
    """
    from mcdisp.reporting.terminal import say

    received = list[int]()

    def stop_if_asked() -> None:
        if received:
            raise KeyboardInterrupt

    def handle(number: int, frame: Any) -> None:
        if not received:  # a second signal must not cut the saving short
            received.append(number)
            stop_if_asked()

    def report_unraisable(dropped: Any) -> None:
        if dropped.exc_type is not KeyboardInterrupt:
            usual_report(dropped)

    handlers = {number: signal.signal(number, handle) for number in _STOPS}
    usual_report, sys.unraisablehook = sys.unraisablehook, report_unraisable
    try:
        yield stop_if_asked
    except BaseException:
        if not received:
            raise
        # Exiting waits for the tiles under way; a further signal need not.
        handlers = dict.fromkeys(_STOPS, signal.SIG_DFL)
        say("Interrupted. Finished runs are saved: the same command resumes.", stderr=True)
        sys.exit(128 + received[0])
    finally:
        sys.unraisablehook = usual_report
        for number, handler in handlers.items():
            signal.signal(number, handler)


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        from mcdisp.reporting.terminal import say

        say(record.getMessage(), stderr=True)


@contextlib.contextmanager
def messages_shown(quiet: bool) -> Iterator[None]:
    """Print what the package logs on standard error: only its warnings, if `quiet`."""
    logger, handler = logging.getLogger("mcdisp"), _Messages()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.WARNING if quiet else logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
