"""The same kernel for an NVIDIA GPU, with a thread for each run."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from mcdisp.compile.kernel import native
from mcdisp.compile.kernel.graph import UnsupportedError

BLOCK = 64  # threads; at 255 registers each, four blocks fit on a multiprocessor
ARCHITECTURE = "sm_75"  # the driver compiles PTX for any later one
_VERSION = "+ptx81"  # an earlier one allows a kernel only 544 pointers
_MOST_POINTERS = 1024  # that XLA passes

_START = """
%block = call i32 @llvm.nvvm.read.ptx.sreg.ctaid.x()
%thread = call i32 @llvm.nvvm.read.ptx.sreg.tid.x()
%before = mul i32 %block, {block}
%run = add i32 %before, %thread
%first = zext i32 %run to i64
br label %entry
"""


def launch(
    body: str, names: dict[str, list[str]], width: int, forms: Sequence[Any], inputs: Sequence[Any]
) -> Sequence[Any]:
    """One launch, through a target that is internal to XLA."""
    if (count := sum(map(len, names.values()))) > _MOST_POINTERS:
        raise UnsupportedError(
            f"a GPU's kernel takes {_MOST_POINTERS} arrays, and this has {count}"
        )
    pointers = ", ".join(f"ptr noalias %{name}" for each in names.values() for name in each)
    text = f"define ptx_kernel void @fly({pointers}) {{{_START.format(block=BLOCK)}{body}\n}}"
    sizes = {"grid_x": width // BLOCK, "block_x": BLOCK, "shared_mem_bytes": 0}
    sizes |= dict.fromkeys(("grid_y", "grid_z", "block_y", "block_z"), 1)
    return jax.ffi.ffi_call("__gpu$xla.gpu.ptx", forms)(
        *inputs,
        name="fly",
        kernel_type="ptx",
        kernel_data=assembly(text),
        **{key: np.int32(size) for key, size in sizes.items()},
    )


def assembly(text: str) -> str:
    """A module as PTX."""
    llvm = native.binding()
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    machine = llvm.Target.from_triple("nvptx64-nvidia-cuda").create_target_machine(
        ARCHITECTURE, _VERSION
    )
    return str(machine.emit_assembly(native.optimised(text, machine)))
