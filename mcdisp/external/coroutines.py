"""A kernel's groups of runs as coroutines, so that one call of Python serves a whole tile.

Each group flies on a stack of its own, and is suspended when it reaches an exchange.
"""

import ctypes
import functools
import sys
from collections.abc import Sequence

import numpy as np

from mcdisp.external.memory import address, guarded
from mcdisp.external.runtime import LONG, POINTER, PROLOGUE, Link, Module

_STACK_BYTES = 8 << 20
_CONTEXT_WORDS = 600  # more than any ucontext_t; the last says whether it waits to be resumed

# The link's own pointer is to the contexts: the caller's, and then one for each group.
_SWITCHES = f"""
declare i32 @swapcontext(ptr, ptr)

define void @suspend(ptr %link, i64 %first, i64 %last) nounwind {{ {PROLOGUE}
  %lanes = sub i64 %last, %first
  %group = udiv i64 %last, %lanes
  %context = getelementptr [{_CONTEXT_WORDS} x i64], ptr %own, i64 %group
  %waits.at = getelementptr i64, ptr %context, i64 {_CONTEXT_WORDS - 1}
  store i64 1, ptr %waits.at
  call i32 @swapcontext(ptr %context, ptr %own)
  ret void
}}

define i64 @resume(ptr %own, i64 %groups) nounwind {{
entry:
  br label %each
each:
  %group = phi i64 [1, %entry], [%next, %resumed]
  %before = phi i64 [0, %entry], [%waiting, %resumed]
  %context = getelementptr [{_CONTEXT_WORDS} x i64], ptr %own, i64 %group
  %waits.at = getelementptr i64, ptr %context, i64 {_CONTEXT_WORDS - 1}
  %waited = load i64, ptr %waits.at
  %is_waiting = icmp ne i64 %waited, 0
  br i1 %is_waiting, label %switch, label %resumed
switch:
  store i64 0, ptr %waits.at
  call i32 @swapcontext(ptr %own, ptr %context)
  br label %resumed
resumed:
  %waits = load i64, ptr %waits.at
  %waiting = add i64 %before, %waits
  %next = add i64 %group, 1
  %more = icmp sle i64 %next, %groups
  br i1 %more, label %each, label %done
done:
  ret i64 %waiting
}}
"""


def are_available() -> bool:
    """Whether the C library has contexts, laid out as in glibc."""
    return sys.platform == "linux" and hasattr(ctypes.CDLL(None), "makecontext")


@functools.cache
def _switches() -> Module:
    return Module.of(_SWITCHES)


class Coroutines:
    """Calls of one function, each of which its exchanges suspend. Their stacks are reused."""

    def __init__(self) -> None:
        self._stacks = list[np.ndarray]()
        self._resume = _switches().function("resume", POINTER, LONG, result=LONG)

    def start(self, link: Link, function: int, calls: Sequence[Sequence[int]]) -> None:
        """Prepare a call for each group, in order, with these words as its arguments."""
        self._contexts = np.zeros((1 + len(calls), _CONTEXT_WORDS), np.int64)
        self._stacks += [guarded(_STACK_BYTES) for _ in calls[len(self._stacks) :]]
        libc, self._caller = ctypes.CDLL(None), address(self._contexts)
        for context, stack, arguments in zip(self._contexts[1:], self._stacks, calls, strict=False):
            libc.getcontext(pointer := POINTER(address(context)))
            # uc_link, and then ss_sp, ss_flags and ss_size of uc_stack.
            context[1:5], context[-1] = (self._caller, address(stack), 0, len(stack)), 1
            libc.makecontext(pointer, POINTER(function), len(arguments), *map(LONG, arguments))
        link.redirect(_switches().address("suspend"), self._caller)

    def resume(self) -> int:
        """Fly each to its next exchange or its end. Returns how many have not ended."""
        return self._resume(self._caller, len(self._contexts) - 1)
