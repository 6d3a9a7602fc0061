"""One PID law as C, as FMUs and as Python, and the scenario that they fly."""

import re
import subprocess
import zipfile
from pathlib import Path

from support import ROOT, closed_loop

SOURCES = ROOT / "tests" / "data" / "software"
PYTHON = SOURCES / "pid.py"
GAINS = {"rate": 0.02, "damping": 0.7, "gain": 1e-6}
SOFTWARE = {
    "inputs": ["time", "estimate", "reference"],
    "outputs": ["acceleration"],
    "parameters": GAINS | {"mode": 0, "chance": 0.5},
}
DISPERSIONS = {
    "software.parameters.rate": {"kind": "uniform", "low": 0.015, "high": 0.025},
    "software.parameters.chance": {"kind": "uniform", "low": 0, "high": 1},
}


def scenario(changes=None):
    """The benchmark, cut to 100 s and 37 runs, with its law left to the software."""
    own = {"control": None, "software": SOFTWARE, "dispersions": DISPERSIONS}
    return closed_loop({"runs": 37, "phases.approach.duration": 100, **own}).set(changes or {})


def library(path, *flags, source=SOURCES / "pid.c"):
    """Build a shared library."""
    subprocess.run(["cc", "-O1", "-shared", "-fPIC", "-o", path, source, *flags, "-lm"], check=True)
    return Path(path)


def fmu(path, version, *flags, edit=lambda text: text, platform=None):
    """Build an FMU. `edit` changes its model description."""
    import fmpy

    headers = next(Path(fmpy.__file__).parent.rglob(f"fmi{version}Functions.h")).parent
    source = (SOURCES / "pid_fmu.c").read_text()
    # The standard asks for every function; those that the law has no use for do nothing.
    header = (headers / f"fmi{version}Functions.h").read_text()
    unused = [k for k in re.findall(r"FMI\d_Export \w+ +(\w+);", header) if f"{k}(" not in source]
    idle = Path(path).with_suffix(".idle.c")
    idle.write_text("".join(f"int {name}() {{ return 0; }}\n" for name in unused))
    options = (f"-DFMI={version}", f"-I{headers}", idle, *flags)
    binary = library(Path(path).with_suffix(".bin"), *options, source=SOURCES / "pid_fmu.c")
    platform = platform or (fmpy.platform if version == 2 else fmpy.platform_tuple)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("modelDescription.xml", edit(_description(version)))
        archive.write(binary, f"binaries/{platform}/pid{fmpy.sharedLibraryExtension}")
    return Path(path)


def _description(version):
    parts = [("time", "input", 1), ("estimate", "input", 6), ("reference", "input", 6)]
    parts += [("acceleration", "output", 3), *((k, "parameter", 1) for k in SOFTWARE["parameters"])]
    variables, outputs, first = [], [], 0
    for name, causality, size in parts:
        zeros = " ".join("0" * (size if version == 3 else 1))
        start = "" if causality == "output" else f'start="{zeros}"'
        facts = f'causality="{causality}"' + ' variability="fixed"' * (causality == "parameter")
        if version == 3:
            shape = f'<Dimension start="{size}"/>' * (size > 1)
            named = f'name="{name}" valueReference="{first}"'
            variables.append(f"<Float64 {named} {facts} {start}>{shape}</Float64>")
        for k in range(size * (version == 2)):
            named = f'name="{name}{f"[{k + 1}]" * (size > 1)}" valueReference="{first + k}"'
            variables.append(f"<ScalarVariable {named} {facts}><Real {start}/></ScalarVariable>")
            outputs += [f'<Unknown index="{len(variables)}"/>'] * (causality == "output")
        first += size
    if version == 2:
        identity = 'guid="{0}" variableNamingConvention="structured"'
        structure = "<Outputs>{0}</Outputs><InitialUnknowns>{0}</InitialUnknowns>"
    else:
        identity = 'instantiationToken="{0}"'
        structure = '<Output valueReference="13"/><InitialUnknown valueReference="13"/>'
        variables.append('<Float64 name="clock" valueReference="99" causality="independent"/>')
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="{version}.0" modelName="pid" {identity}>
<CoSimulation modelIdentifier="pid"/>
<ModelVariables>{"".join(variables)}</ModelVariables>
<ModelStructure>{structure.format("".join(outputs))}</ModelStructure>
</fmiModelDescription>"""
