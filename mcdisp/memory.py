"""How much memory this process may have, and giving back what it no longer needs."""

import contextlib
import ctypes
import gc
import math
import os
import re
from pathlib import Path, PurePosixPath


def memory_bytes() -> float:
    """The machine's memory, or the limit of the container, batch job or shell if that is less."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers in ("", "memory"):  # control groups, versions 2 and 1
                file = "memory.limit_in_bytes" if controllers else "memory.max"
                group = PurePosixPath(name.lstrip("/"))
                for level in (group, *group.parents):
                    with contextlib.suppress(OSError, ValueError):  # absent, or "max"
                        limits.append(
                            int(Path("/sys/fs/cgroup", controllers, level, file).read_text())
                        )
    with contextlib.suppress(ImportError):
        import resource

        stated = (
            resource.getrlimit(each)[0] for each in (resource.RLIMIT_AS, resource.RLIMIT_DATA)
        )
        limits += (limit for limit in stated if limit != resource.RLIM_INFINITY)
    return min(limits)


def in_words(count: float) -> str:
    """A number of bytes, in MB or GB."""
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.1f} MB"


def release_memory() -> None:
    """Collect garbage, and have the GNU C library give back what each thread's heap has free."""
    gc.collect()
    with contextlib.suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def is_out_of_memory(error: Exception) -> bool:
    """Whether an error says so. XLA has no type of its own for that."""
    words = r"(RESOURCE_EXHAUSTED|INTERNAL: .*Out of memory)"
    return isinstance(error, MemoryError) or re.match(words, str(error)) is not None
