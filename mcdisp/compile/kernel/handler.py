"""The function that XLA calls, which flies a tile group by group."""

# XLA's foreign function interface (xla/ffi/api/c_api.h, version 0.3), which later versions keep.
# When it is registered, a handler is called with an extension of type 1 and gives its version.
_HANDLER = """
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
  %runs.at = call ptr @data(ptr %arguments, i64 1)
  %runs = load i32, ptr %runs.at
  %last = sext i32 %runs to i64
  call void @record(ptr %arguments, ptr %results, i64 0)
  br label %group
group:
  %first = phi i64 [0, %run], [%next, %group]
  call void @fly(ptr %arguments, ptr %results, i64 %first)
  %next = add i64 %first, {lanes}
  %more = icmp slt i64 %next, %last
  br i1 %more, label %group, label %done
done:
  ret ptr null
}}

define internal ptr @data(ptr %list, i64 %place) memory(read) nounwind {{
  %buffer.at = getelementptr ptr, ptr %list, i64 %place
  %buffer = load ptr, ptr %buffer.at
  %data.at = getelementptr %Buffer, ptr %buffer, i32 0, i32 3
  %data = load ptr, ptr %data.at
  ret ptr %data
}}
"""


def module(bodies: dict[str, str], places: dict[str, tuple[str, int]], lanes: int) -> str:
    """The text of `record`, `fly` and their handler. `places` finds each pointer in XLA's lists."""
    pointers = [f"%{name} = call ptr @data(ptr %{of}, i64 {k})" for name, (of, k) in places.items()]
    # LLVM does not align the stack for spills alone, and each would straddle two cache lines.
    options = 'noinline nounwind alignstack(64) "min-legal-vector-width"="512"'
    options += ' "probe-stack"="inline-asm"'
    parts = [_HANDLER.format(lanes=lanes)]
    for name, body in bodies.items():
        parts.append(f"define void @{name}(ptr %arguments, ptr %results, i64 %first) {options} {{")
        parts += [*pointers, "br label %entry", body, "}"]
    return "\n".join(parts)
