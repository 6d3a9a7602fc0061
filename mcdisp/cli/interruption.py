"""Stopping a long command cleanly, and telling the user how it stands."""

import contextlib
import logging
import signal
import sys
from collections.abc import Callable, Iterator
from typing import Any

_STOPS = (signal.SIGINT, signal.SIGTERM)


@contextlib.contextmanager
def interruptible(
    handle: Callable[[int, Any], None] = signal.default_int_handler,
) -> Iterator[Callable[[], None]]:
    """Handle Ctrl-C and SIGTERM alike; by default, with a KeyboardInterrupt.

    Call the yielded function now and then: Python drops an exception that a signal raises inside a
    finaliser or a garbage-collection hook, and the function raises it again.
    """
    dropped = list[BaseException]()

    def report_unraisable(event: Any) -> None:
        if event.exc_type is KeyboardInterrupt:
            dropped.append(KeyboardInterrupt())
        else:
            usual_report(event)

    def raise_dropped() -> None:
        if dropped:
            raise dropped.pop()

    handlers = {number: signal.signal(number, handle) for number in _STOPS}
    usual_report, sys.unraisablehook = sys.unraisablehook, report_unraisable
    try:
        yield raise_dropped
    finally:
        sys.unraisablehook = usual_report
        for number, handler in handlers.items():
            signal.signal(number, handler)


@contextlib.contextmanager
def resumable(quiet: bool) -> Iterator[Callable[[], None]]:
    """Like `interruptible`; once the block has unwound and saved its work, say so and exit.

    Unless `quiet`, it shows what is logged of resuming.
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

    try:
        with interruptible(handle), messages_shown(quiet):
            yield stop_if_asked
    except BaseException:
        if not received:
            raise
        for number in _STOPS:  # exiting waits for the tiles under way; a further signal need not
            signal.signal(number, signal.SIG_DFL)
        say("Interrupted. Finished runs are saved: the same command resumes.", stderr=True)
        sys.exit(128 + received[0])


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        from mcdisp.reporting.terminal import say

        say(record.getMessage(), stderr=True)


@contextlib.contextmanager
def messages_shown(quiet: bool) -> Iterator[None]:
    """Print what the package logs on standard error: only its warnings, if `quiet`."""
    logger, handler = logging.getLogger("mcdisp"), _Messages()
    level = logger.level
    if not any(isinstance(other, _Messages) for other in logger.handlers):  # these may be nested
        logger.addHandler(handler)
    logger.setLevel(logging.WARNING if quiet else logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
