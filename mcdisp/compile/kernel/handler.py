"""The function that XLA calls, which flies a tile group by group, on one thread or several.

Its first arguments are the table of counts, the number of runs and the number of threads. Its
first results are the calling thread's scratch memory, the tape, and a slot of sums for each group.
"""

import ctypes
import functools
import os

from mcdisp.compile.kernel.operands import Frame

_STACK_BYTES = 8 << 20  # as a main thread has; some C libraries give other threads 128 kB
_PARAMETERS = {
    "record": "ptr %scratch, i64 %first",
    "fly": "ptr %scratch, i64 %first",
    "sum": "ptr %scratch, ptr %slot, i64 %left",
    "merge": "ptr %slot, i1 %is_first",
}

# XLA's foreign function interface (xla/ffi/api/c_api.h, version 0.3), which later versions keep.
# When it is registered, a handler is called with an extension of type 1 and gives its version.
_ENTRY = """
%List = type {{i64, ptr, i64, ptr, ptr}}
%Call = type {{i64, ptr, ptr, ptr, i32, %List, %List}}
%Buffer = type {{i64, ptr, i32, ptr}}
%Version = type {{i64, ptr, i32, i32}}
%Extension = type {{i64, i32, ptr, ptr}}
%Metadata = type {{i64, %Version, i32}}

define ptr @handler(ptr %call) {{
  %extension.at = getelementptr %Call, ptr %call, i32 0, i32 1
  %extension = load ptr, ptr %extension.at
  %plain = icmp eq ptr %extension, null
  br i1 %plain, label %run, label %extended
extended:
  %type.at = getelementptr %Extension, ptr %extension, i32 0, i32 1
  %type = load i32, ptr %type.at
  %asked = icmp eq i32 %type, 1
  br i1 %asked, label %describe, label %run
describe:
  %metadata.at = getelementptr %Extension, ptr %extension, i32 0, i32 3
  %metadata = load ptr, ptr %metadata.at
  %version.at = getelementptr %Metadata, ptr %metadata, i32 0, i32 1
  store %Version {{i64 24, ptr null, i32 0, i32 3}}, ptr %version.at
  %traits.at = getelementptr %Metadata, ptr %metadata, i32 0, i32 2
  store i32 0, ptr %traits.at
  ret ptr null
run:
  %arguments.at = getelementptr %Call, ptr %call, i32 0, i32 5, i32 4
  %arguments = load ptr, ptr %arguments.at
  %results.at = getelementptr %Call, ptr %call, i32 0, i32 6, i32 4
  %results = load ptr, ptr %results.at
{body}
}}

define internal ptr @data(ptr %list, i64 %place) memory(read) nounwind {{
  %buffer.at = getelementptr ptr, ptr %list, i64 %place
  %buffer = load ptr, ptr %buffer.at
  %data.at = getelementptr %Buffer, ptr %buffer, i32 0, i32 3
  %data = load ptr, ptr %data.at
  ret ptr %data
}}
"""

_FORWARD = """
  %given.at = getelementptr %Call, ptr %call, i32 0, i32 5, i32 2
  %given = load i64, ptr %given.at
  %made.at = getelementptr %Call, ptr %call, i32 0, i32 6, i32 2
  %made = load i64, ptr %made.at
  %function.at = call ptr @data(ptr %arguments, i64 0)
  %function = load ptr, ptr %function.at
  call void %function(i32 {request}, ptr %arguments, i64 %given, ptr %results, i64 %made)
  ret ptr null
"""

_FLY_TILE = """
  %asked.at = call ptr @data(ptr %arguments, i64 1)
  %asked.i32 = load i32, ptr %asked.at
  %wanted = sext i32 %asked.i32 to i64
  %width = call i64 @count(ptr %arguments, i64 {most_runs})
  %runs = call i64 @llvm.smin(i64 %wanted, i64 %width)
  %scratch = call ptr @data(ptr %results, i64 0)
  call void @record(ptr %arguments, ptr %results, ptr %scratch, i64 0)
  %is_shared = {share}
  br label %group
group:
  %first = phi i64 [0, %run], [%next, %flown]
  %owner = select i1 %is_shared, i64 %first, i64 0  ; one thread needs only one slot
  %slot = call ptr @slot(ptr %arguments, ptr %results, i64 %owner)
  br i1 %is_shared, label %flown, label %alone
alone:
  call void @fly(ptr %arguments, ptr %results, ptr %scratch, i64 %first)
  %left = sub i64 %runs, %first
  call void @sum(ptr %arguments, ptr %results, ptr %scratch, ptr %slot, i64 %left)
  br label %flown
flown:
  %is_first = icmp eq i64 %first, 0
  call void @merge(ptr %arguments, ptr %results, ptr %slot, i1 %is_first)
  %next = add i64 %first, {lanes}
  %more = icmp slt i64 %next, %runs
  br i1 %more, label %group, label %done
done:
  ret ptr null
"""

_PLACES = """
define internal i64 @count(ptr %arguments, i64 %place) memory(read) nounwind {{
  %counts = call ptr @data(ptr %arguments, i64 0)
  %count.at = getelementptr i64, ptr %counts, i64 %place
  %count = load i64, ptr %count.at
  ret i64 %count
}}

define internal ptr @slot(ptr %arguments, ptr %results, i64 %first) memory(read) nounwind {{
  %slots = call ptr @data(ptr %results, i64 2)
  %bytes = call i64 @count(ptr %arguments, i64 {slot_bytes})
  %group = udiv i64 %first, {lanes}
  %offset = mul i64 %group, %bytes
  %slot = getelementptr i8, ptr %slots, i64 %offset
  ret ptr %slot
}}
"""

# Each thread takes the next group that is left, so one that cannot start or finds no memory only
# leaves more to the others. XLA flushes subnormal numbers to zero, and the others must do the same.
_THREADS = """
; The lists, the runs, the first run that no thread has taken, and room for any fenv_t.
%Tile = type {{ptr, ptr, i64, i64, [32 x i64]}}

declare i32 @pthread_attr_init(ptr)
declare i32 @pthread_attr_setstacksize(ptr, i64)
declare i32 @pthread_attr_destroy(ptr)
declare i32 @pthread_create(ptr, ptr, ptr, ptr)
declare i32 @pthread_join(i64, ptr)
declare i32 @fegetenv(ptr)
declare i32 @fesetenv(ptr)
declare ptr @aligned_alloc(i64, i64)
declare void @free(ptr)

; Flies and sums every group, if there is work for more than one thread.
define internal i1 @share(ptr %arguments, ptr %results, ptr %scratch, i64 %runs) nounwind {{
entry:
  %tile = alloca %Tile
  %attributes = alloca [32 x i64]
  %threads.at = call ptr @data(ptr %arguments, i64 2)
  %threads.i32 = load i32, ptr %threads.at
  %threads = sext i32 %threads.i32 to i64
  %rounded = add i64 %runs, {last_lane}
  %groups = sdiv i64 %rounded, {lanes}
  %useful = call i64 @llvm.smin(i64 %threads, i64 %groups)
  %others = sub i64 %useful, 1
  %is_shared = icmp sgt i64 %others, 0
  br i1 %is_shared, label %prepare, label %done
prepare:
  %handles = alloca i64, i64 %others
  store ptr %arguments, ptr %tile
  %results.at = getelementptr %Tile, ptr %tile, i32 0, i32 1
  store ptr %results, ptr %results.at
  %runs.at = getelementptr %Tile, ptr %tile, i32 0, i32 2
  store i64 %runs, ptr %runs.at
  %next.at = getelementptr %Tile, ptr %tile, i32 0, i32 3
  store i64 0, ptr %next.at
  %environment = getelementptr %Tile, ptr %tile, i32 0, i32 4
  call i32 @fegetenv(ptr %environment)
  call i32 @pthread_attr_init(ptr %attributes)
  call i32 @pthread_attr_setstacksize(ptr %attributes, i64 {stack_bytes})
  br label %start
start:
  %before = phi i64 [0, %prepare], [%started, %start]
  %new.at = getelementptr i64, ptr %handles, i64 %before
  %error = call i32 @pthread_create(ptr %new.at, ptr %attributes, ptr @thread, ptr %tile)
  %has_started = icmp eq i32 %error, 0
  %one = zext i1 %has_started to i64
  %started = add i64 %before, %one
  %wants_more = icmp slt i64 %started, %others
  %goes_on = and i1 %has_started, %wants_more
  br i1 %goes_on, label %start, label %work
work:
  call i32 @pthread_attr_destroy(ptr %attributes)
  call void @take_groups(ptr %tile, ptr %scratch)
  br label %wait
wait:
  %joined = phi i64 [0, %work], [%more, %join]
  %is_running = icmp slt i64 %joined, %started
  br i1 %is_running, label %join, label %done
join:
  %handle.at = getelementptr i64, ptr %handles, i64 %joined
  %handle = load i64, ptr %handle.at
  call i32 @pthread_join(i64 %handle, ptr null)
  %more = add i64 %joined, 1
  br label %wait
done:
  ret i1 %is_shared
}}

define internal ptr @thread(ptr %tile) nounwind {{
  %environment = getelementptr %Tile, ptr %tile, i32 0, i32 4
  call i32 @fesetenv(ptr %environment)
  %arguments = load ptr, ptr %tile
  %bytes = call i64 @count(ptr %arguments, i64 {scratch_bytes})
  %scratch = call ptr @aligned_alloc(i64 64, i64 %bytes)
  %has_none = icmp eq ptr %scratch, null
  br i1 %has_none, label %done, label %work
work:
  call void @take_groups(ptr %tile, ptr %scratch)
  call void @free(ptr %scratch)
  br label %done
done:
  ret ptr null
}}

define internal void @take_groups(ptr %tile, ptr %scratch) nounwind {{
  %arguments = load ptr, ptr %tile
  %results.at = getelementptr %Tile, ptr %tile, i32 0, i32 1
  %results = load ptr, ptr %results.at
  %runs.at = getelementptr %Tile, ptr %tile, i32 0, i32 2
  %runs = load i64, ptr %runs.at
  %next.at = getelementptr %Tile, ptr %tile, i32 0, i32 3
  br label %take
take:
  %first = atomicrmw add ptr %next.at, i64 {lanes} monotonic
  %left = sub i64 %runs, %first
  %is_left = icmp sgt i64 %left, 0
  br i1 %is_left, label %group, label %done
group:
  call void @fly(ptr %arguments, ptr %results, ptr %scratch, i64 %first)
  %slot = call ptr @slot(ptr %arguments, ptr %results, i64 %first)
  call void @sum(ptr %arguments, ptr %results, ptr %scratch, ptr %slot, i64 %left)
  br label %take
done:
  ret void
}}
"""


@functools.cache
def has_threads() -> bool:
    """Whether this process has the C functions by which threads share a tile."""
    names = ("pthread_create", "fesetenv", "aligned_alloc")
    return os.name == "posix" and all(hasattr(ctypes.CDLL(None), name) for name in names)


def forwarder(request: int) -> str:
    """A handler that passes XLA's two lists to the function whose address is its first argument."""
    return _ENTRY.format(body=_FORWARD.format(request=request))


def module(
    frame: Frame, bodies: dict[str, str], names: dict[str, list[str]], slot_bytes: int, width: int
) -> str:
    """The text of `record`, `fly`, `sum`, `merge` and their handler, for at most `width` runs.

    `names` has the pointers in XLA's two lists. This adds its counts to the frame's table.
    """
    sizes = {
        "most_runs": width,
        "slot_bytes": slot_bytes,
        "scratch_bytes": frame.scratch_bytes + 64,
    }
    facts = {name: frame.count(name, size) for name, size in sizes.items()}
    facts |= {"lanes": frame.lanes, "last_lane": frame.lanes - 1, "stack_bytes": _STACK_BYTES}
    share, parts = "or i1 false, false", [_PLACES.format(**facts)]
    if frame.lanes > 1 and has_threads() and frame.peer is None:
        share = "call i1 @share(ptr %arguments, ptr %results, ptr %scratch, i64 %runs)"
        parts.append(_THREADS.format(**facts))
    parts.insert(0, _ENTRY.format(body=_FLY_TILE.format(share=share, **facts)))
    # LLVM does not align the stack for spills alone, and each would straddle two cache lines.
    options = 'noinline nounwind alignstack(64) "min-legal-vector-width"="512"'
    options += ' "probe-stack"="inline-asm"'
    pointers = [
        f"%{name} = call ptr @data(ptr %{of}, i64 {k})"
        for of, each in names.items()
        for k, name in enumerate(each)
        if name != "scratch"  # each thread is given its own
    ]
    for name, body in bodies.items():
        parameters = f"ptr %arguments, ptr %results, {_PARAMETERS[name]}"
        parts.append(f"define void @{name}({parameters}) {options} {{")
        parts += [*pointers, "br label %entry", body, "}"]
    return "\n".join(parts)
