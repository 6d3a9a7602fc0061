"""Machine code for this processor, as a handler that XLA can call.

The process that hosts external software loads code too, so JAX is imported only where it is used.
"""

import ctypes
import functools
import hashlib
import threading
from typing import Any

from mcdisp.compile.kernel.graph import UnsupportedError

# The loader puts the addresses of library functions in writable memory, but reserves none for them.
# A writable byte in the module makes it reserve a page, which holds 500.
_WRITABLE = "\n@writable = global i8 0\n"

_loaded: dict[str, Any] = {}  # the code stays for as long as XLA may call it
_loading = threading.RLock()


@functools.cache
def binding() -> Any:
    """llvmlite, ready for use. Raises UnsupportedError where it cannot run code."""
    try:
        import llvmlite.binding as llvm

        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        llvm.check_jit_execution()
    except (ImportError, OSError, RuntimeError) as error:
        raise UnsupportedError(f"llvmlite cannot be used here ({error})") from error
    # LLVM's schedulers take longer than all its other passes, and the first adds spills.
    for option in ("-enable-misched=false", "-disable-post-ra"):
        llvm.set_option("", option)
    return llvm


@functools.cache
def processor() -> tuple[str, str]:
    """Its name and its features, as LLVM has them."""
    llvm = binding()
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # the name then implies them
        return llvm.get_host_cpu_name(), ""


def lanes() -> int:
    """How many runs fly together: two registers of doubles, or one of AVX-512's."""
    return 8 if "+avx" in processor()[1].split(",") else 4


def has_widest_registers() -> bool:
    """Whether one holds all `lanes`. Two such make more code than the processor can fetch."""
    return "+avx512f" in processor()[1].split(",")


def optimised(text: str, machine: Any) -> Any:
    """The module, tidied. The graph has done most of what an optimiser would."""
    llvm = binding()
    parsed = llvm.parse_assembly(text)
    parsed.triple, parsed.data_layout = machine.triple, str(machine.target_data)
    parsed.verify()
    passes = llvm.create_new_module_pass_manager()
    passes.add_simplify_cfg_pass()
    passes.add_sroa_pass()
    passes.run(parsed, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(2)))
    return parsed


@functools.cache
def _versions() -> list[str]:
    from importlib import metadata

    versions = [metadata.version(name) for name in ("mcdisp", "llvmlite", "jax", "jaxlib")]
    return [*versions, str(binding().llvm_version_info), binding().get_process_triple()]


def name_of(text: str) -> str:
    """A name for a module's machine code, which changes with all that could change that code."""
    return f"kernel-{hashlib.sha256(repr((_versions(), processor(), text)).encode()).hexdigest()}"


def load(text: str, level: int) -> str:
    """Compile a module, or fetch it from the cache, and give XLA its handler. Returns its name.

    `level` is how much LLVM optimises its choice of instructions and registers, from 0 to 3.
    """
    name = name_of(f"{level}{text}")
    with _loading:
        if name not in _loaded:
            install(name, cached_code(text, level))
    return name


def cached_code(text: str, level: int) -> bytes:
    """`machine_code`, by way of the cache."""
    from mcdisp.compile import cache

    if (code := cache.read(name := name_of(f"{level}{text}"))) is None:
        cache.write(name, code := machine_code(text, level))
    return code


def machine_code(text: str, level: int) -> bytes:
    """A module as an object file."""
    with _loading:
        machine = _machine(level)
        return machine.emit_object(optimised(text + _WRITABLE, machine))


def linked(code: bytes) -> Any:
    """An engine of llvmlite's, which holds an object file ready to run."""
    llvm = binding()
    with _loading:
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine(0), use_lmm=True)
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
    return engine


def install(name: str, code: bytes) -> None:
    """Give XLA the handler in some machine code, under its name."""
    import jax

    with _loading:
        if name not in _loaded:
            engine = linked(code)
            function = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_void_p)
            handler = function(engine.get_function_address("handler"))
            jax.ffi.register_ffi_target(name, jax.ffi.pycapsule(handler))
            _loaded[name] = (engine, code)


def code_of(name: str) -> bytes | None:
    """The machine code that was installed under a name, if any."""
    return _loaded[name][1] if name in _loaded else None


def _machine(level: int) -> Any:
    """For this processor. On x86-64 Linux, constants are addressed by 32-bit offsets from the code.

    Those always reach, since llvmlite's memory manager (`use_lmm`) maps all of a module's sections
    as one block, and library calls go through stubs within it.
    """
    triple = binding().get_process_triple()
    is_near = triple.startswith("x86_64") and "linux" in triple
    model = {"codemodel": "small", "reloc": "pic"} if is_near else {}
    target = binding().Target.from_triple(triple)
    return target.create_target_machine(*processor(), opt=level, jit=True, **model)
