"""Compile flights for an A100, with no GPU, and count what the host would do in a time step.

    python benchmarks/gpu_census.py [--json] [--ptx FOLDER] [SCENARIO...]

By default it takes the benchmark and every bundled campaign. `make gpu-census` installs what it
needs: JAX 0.12 with its CUDA plugin, and `ptxas`. Nothing is run, so these are counts and not
times. They are read from XLA's dump of its *thunks*, the commands that the host issues, whose
format is no promise of XLA's.

A *launch* is a kernel, copy or library call; those in branches and inner loops count once. A *wait*
is the host stopping for a predicate from the device: at a branch, and in each pass of a loop whose
count XLA does not know, unless a CUDA graph holds it. `bytes_per_run` come back to the host for a
run whose history is not kept. `kernel_launches` are the flight's one, and any that assemble its
runs from their draws.
"""

import argparse
import dataclasses
import importlib.util
import json
import mmap
import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
from jax.experimental import topologies

import mcdisp
from mcdisp.compile import xla
from mcdisp.compile.backends import Backend
from mcdisp.compile.kernel import ptx
from mcdisp.engine.campaign import Campaign
from mcdisp.engine.devices import choose_tile
from mcdisp.engine.outcomes import Role
from mcdisp.engine.tile import Request, fly_tile
from mcdisp.results.moments import Moments

GPU = "A100-SXM4-80GB"
BENCHMARK = Path(__file__).with_name("benchmark.toml")


def for_a_gpu(scenario):
    """A campaign with a GPU's tile, and the arguments of its flight but for the back end."""
    campaign = Campaign(scenario)
    gpu = SimpleNamespace(platform="gpu", memory_stats=lambda: None)
    campaign.tile = choose_tile(campaign.settings, campaign.layout, [gpu])
    batch = campaign.batch(campaign.sampler.draw(np.arange(1)))
    request = Request.of(campaign.rows, Role(*np.ones((3, 1), bool)), campaign.tile)
    return campaign, (campaign.blueprint, campaign.nominal, batch, campaign.padded_blocks, request)


def returned_bytes(campaign, outcome):
    """For each run of a tile that keeps no history, given the shapes of its flight."""
    moments = [jax.eval_shape(Moments.of, *sample) for sample in outcome.samples.values()]
    returned = (outcome._replace(history=None, samples=None), moments)
    return round(sum(a.size * a.dtype.itemsize for a in jax.tree.leaves(returned)) / campaign.tile)


def absent_gpu():
    """A device to compile for, from the description that the CUDA plugin has built in."""
    (folder,) = importlib.util.find_spec("jax_plugins.xla_cuda13").submodule_search_locations
    with (
        Path(folder, "xla_cuda_plugin.so").open("rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as library,
    ):
        texts = re.findall(rb"gpu_device_info \{[\t\n -~]*", library)
    text = next(text.decode() for text in texts if GPU.encode() in text)
    topology = topologies.get_topology_desc(platform="cuda", target_config=text, topology="1x1x1")
    return topology.devices[0]


@dataclasses.dataclass
class Thunk:
    kind: str
    counted: bool = False  # a loop whose trip count is known, so that its condition is never run
    parts: dict[str, list["Thunk"]] = dataclasses.field(default_factory=dict)  # body, branches...

    def size(self):
        return 1 + sum(thunk.size() for part in self.parts.values() for thunk in part)


def compile_thunks(arguments, device):
    """A flight's thunks, as they are and grouped into CUDA graphs, and its results' shapes."""
    sharding = jax.NamedSharding(jax.sharding.Mesh([device], "device"), jax.P())
    with tempfile.TemporaryDirectory() as folder:
        shapes = jax.tree.map(
            lambda a: jax.ShapeDtypeStruct(np.shape(a), jax.typeof(a).dtype, sharding=sharding),
            arguments,
        )
        options = {"xla_gpu_autotune_level": 0, "xla_dump_to": folder}  # tuning needs a device
        lowered = jax.jit(fly_tile).lower(*shapes)
        lowered.compile(xla.GPU_OPTIONS | options)

        def dump(ending):
            return "".join(path.read_text() for path in Path(folder).glob(f"*{ending}.txt"))

        # Only the HLO tells trip counts, and only the metadata ties its names to thunks' numbers.
        loops = set(re.findall(r"%(\S+) = .*known_trip_count", dump("gpu_after_optimizations")))
        names = re.findall(r'annotation: "(.*)"\s+thunk_id: (\d+)', dump("thunk_metadata"))
        counted = {int(number) for name, number in names if name in loops}
        plain = dump("thunk_sequence")
        if not plain:
            raise ValueError("XLA dumped no thunks")
        grouped = dump("thunk_sequence_after_thunk_passes") or plain  # absent if nothing changed
        return parse(plain, counted), parse(grouped, counted), lowered.out_info[0]


def parse(text, counted):
    """A dump as a tree. Thunks are indented under their owner; labels are not reliably."""
    root = Thunk("Program")
    owners, label = [(-1, root)], None
    for line in filter(str.strip, text.replace("No thunks.", "\n").splitlines()):
        if match := re.fullmatch(r"\s*(\w+):\s*", line):
            label = match[1]
        elif match := re.match(r"( *)(\d+): k(\w+)", line):
            indent, thunk = len(match[1]), Thunk(match[3], int(match[2]) in counted)
            while owners[-1][0] >= indent:
                owners.pop()
            parts = owners[-1][1].parts
            parts.setdefault(label or next(reversed(parts), "body"), []).append(thunk)
            owners.append((indent, thunk))
            label = None
        else:
            raise ValueError(f"the dump's format has changed: {line!r}")
    return root


def time_loop(program):
    """The loop over the steps, within that over the blocks; or a graph that holds either."""
    for _ in range(2):
        program = max(program.parts["body"], key=Thunk.size)
        if program.kind == "CommandBuffer":
            break
    return program


def within(thunk):
    """Every thunk that one pass of this one may issue, and itself."""
    yield thunk
    for label, part in thunk.parts.items():
        if not (label == "condition" and thunk.counted):
            yield from (inner for each in part for inner in within(each))


def waits(thunk):
    if thunk.kind == "CommandBuffer":
        return 0
    own = thunk.kind == "Conditional" or (thunk.kind == "While" and not thunk.counted)
    return own + sum(waits(inner) for part in thunk.parts.values() for inner in part)


def census(campaign, arguments, device):
    plain, grouped, results = compile_thunks((*arguments, Backend("xla", "cuda")), device)
    return {
        "launches": sum(not thunk.parts for thunk in within(time_loop(plain))),
        "waits": waits(time_loop(grouped)),
        "bytes_per_run": returned_bytes(campaign, results),
    }


def kernel_census(arguments, device, path):
    """What `--backend kernel` launches for a whole flight, and what `ptxas` makes of its PTX."""
    assembly, compile_ptx = [], ptx.assembly
    ptx.assembly = lambda text: assembly.append(compile_ptx(text)) or assembly[-1]
    try:
        plain, _, _ = compile_thunks((*arguments, Backend("kernel", "cuda")), device)
    finally:
        ptx.assembly = compile_ptx
    path.write_text(assembly[0])
    (nvidia, *_) = importlib.util.find_spec("nvidia").submodule_search_locations
    ptxas = next(Path(nvidia).rglob("bin/ptxas"), None) or shutil.which("ptxas")
    command = [ptxas, "-v", "-arch", "sm_80", path, "-o", path.with_suffix(".cubin")]
    report = subprocess.run(command, check=True, capture_output=True, text=True).stderr
    return {
        "kernel_launches": sum(thunk.kind == "CustomKernel" for thunk in within(plain)),
        "registers": int(re.search(r"(\d+) registers", report)[1]),
        "spilled_bytes": int(re.search(r"(\d+) bytes spill stores", report)[1]),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scenarios", nargs="*", default=[])
    parser.add_argument("--json", action="store_true")
    parser.add_argument("--ptx", type=Path, help="also write each kernel here, and run ptxas on it")
    options = parser.parse_args()
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_enable_compilation_cache", False)  # a cached program leaves no dump
    jax.config.update("jax_enable_x64", True)
    device, rows = absent_gpu(), {}
    # External software flies on the CPU alone.
    built_in = (name for name in mcdisp.list() if mcdisp.load(name).settings.software is None)
    for source in options.scenarios or [BENCHMARK, *built_in]:
        name, (campaign, arguments) = Path(source).stem, for_a_gpu(mcdisp.load(source))
        rows[name] = census(campaign, arguments, device)
        if options.ptx:
            options.ptx.mkdir(parents=True, exist_ok=True)
            rows[name] |= kernel_census(arguments, device, options.ptx / f"{name}.ptx")
        if not options.json:
            print(f"{name:24}", *(f"{key} {n:<6}" for key, n in rows[name].items()), flush=True)
    if options.json:
        print(json.dumps(rows, indent=2))


if __name__ == "__main__":
    main()
