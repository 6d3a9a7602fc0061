"""Software as an FMU for co-simulation, of FMI 2 or 3.

FMPy reads it and makes its instances. A step is machine code: set the inputs, advance by one
period from the time of the call, and get the outputs.
"""

import contextlib
import ctypes
import importlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mcdisp.external.adapter import Adapter, function_address
from mcdisp.external.fmu_variables import Match, match
from mcdisp.external.interface import INIT, Interface
from mcdisp.external.memory import address
from mcdisp.external.runtime import Module, copies
from mcdisp.external.table import STATE, STEP, Table

_STATUSES = ("OK", "Warning", "Discard", "Error", "Fatal", "Pending")
_ASKED_TO_END = 16  # as a status; that of each later function is greater by `_NEXT_FUNCTION`
_NEXT_FUNCTION = 32

# The state is the instance, its three functions, and the count of steps.
_STEP = """
@set = constant [{set_count} x i32] [{set_references}]
@get = constant [{get_count} x i32] [{get_references}]

define i32 @step(ptr %state, ptr %inputs, ptr %outputs) nounwind {{
entry:
  %values = alloca double, i64 {values}
  %flags = alloca [4 x i64]
  store [4 x i64] zeroinitializer, ptr %flags
  %ends.at = getelementptr i64, ptr %flags, i64 1
  %early.at = getelementptr i64, ptr %flags, i64 2
  %reached.at = getelementptr i64, ptr %flags, i64 3
  %all = load {{ptr, ptr, ptr, ptr, i64}}, ptr %state
  %instance = extractvalue {{ptr, ptr, ptr, ptr, i64}} %all, 0
  %setter = extractvalue {{ptr, ptr, ptr, ptr, i64}} %all, 1
  %stepper = extractvalue {{ptr, ptr, ptr, ptr, i64}} %all, 2
  %getter = extractvalue {{ptr, ptr, ptr, ptr, i64}} %all, 3
  %count = extractvalue {{ptr, ptr, ptr, ptr, i64}} %all, 4
  %more = add i64 %count, 1
  %count.at = getelementptr i64, ptr %state, i64 4
  store i64 %more, ptr %count.at
  %whole = sitofp i64 %count to double
  %time = fmul double %whole, {period}
  {gather}
  %a = call i32 %setter(ptr %instance, ptr @set, i64 {set_count}, ptr %values {set_more})
  %a.ok = icmp ule i32 %a, 1
  br i1 %a.ok, label %advance, label %done
advance:
  %stepped = call i32 %stepper(ptr %instance, double %time, double {period}, i32 1 {step_more})
  %ends = load i64, ptr %ends.at
  %is_ending = icmp ne i64 %ends, 0
  %is_sound = icmp ule i32 %stepped, 1
  %is_asked = and i1 %is_ending, %is_sound
  %b = select i1 %is_asked, i32 {asked_to_end}, i32 %stepped
  %b.ok = icmp ule i32 %b, 1
  %b.status = add i32 %b, {next_function}
  br i1 %b.ok, label %read, label %done
read:
  %c = call i32 %getter(ptr %instance, ptr @get, i64 {get_count}, ptr %outputs {get_more})
  %c.ok = icmp ule i32 %c, 1
  %c.failure = add i32 %c, {last_function}
  %c.status = select i1 %c.ok, i32 0, i32 %c.failure
  br label %done
done:
  %status = phi i32 [%a, %entry], [%b.status, %advance], [%c.status, %read]
  ret i32 %status
}}
"""


class Fmu(Adapter):
    """Each run has a new instance; and a new copy of the binary, if the FMU asks for that."""

    isolation = (
        "Keep all that changes in the instance. Or declare canBeInstantiatedOnlyOncePerProcess, "
        "and each run gets its own copy of the binary"
    )

    def __init__(self, path: Path, interface: Interface, workspace: Path) -> None:
        super().__init__(path, interface, workspace)
        self._folder, self._instances = workspace / "fmu", list[Any]()
        self._description = description = self._read()
        self._is_third = description.fmiVersion.startswith("3")
        real = "Float64" if self._is_third else "Real"
        prefix = f"fmi{description.fmiVersion[0]}"
        self._names = [f"{prefix}Set{real}", f"{prefix}DoStep", f"{prefix}Get{real}"]
        self._binary = self._find_binary()
        self._kept = self.load(self._binary)  # so that freeing an instance does not unload it

        def having(causality: str) -> list[Any]:
            return [each for each in description.modelVariables if each.causality == causality]

        try:
            inputs = match(having("input"), interface.inputs, "input", optional="time")
            outputs = match(having("output"), interface.outputs, "output")
            self._parameters = match(having("parameter"), interface.parameters, "parameter")
        except ValueError as error:
            raise self.error(str(error)) from error
        self._module = Module.of(self._step_text(inputs, outputs))

    def _read(self) -> Any:
        try:
            import fmpy
        except ImportError as error:
            raise self.error("an FMU needs FMPy: pip install 'mcdisp[fmu]'") from error
        try:
            fmpy.extract(str(self.path), str(self._folder))
            description = fmpy.read_model_description(str(self._folder))
        except Exception as error:  # FMPy raises the base class
            reason = " ".join(str(error).replace(f"{self._folder}/", "").split())[:400]
            raise self.error(f"it is not a valid FMU ({reason}); export it again") from error
        if description.fmiVersion[0] not in "23" or description.coSimulation is None:
            raise self.error("it is no FMU for co-simulation of FMI 2 or 3; export it as one")
        return description

    def _find_binary(self) -> Path:
        import fmpy

        platform = fmpy.platform_tuple if self._is_third else fmpy.platform
        name = self._description.coSimulation.modelIdentifier + fmpy.sharedLibraryExtension
        if not (binary := self._folder / "binaries" / platform / name).is_file():
            others = sorted(each.name for each in self._folder.glob("binaries/*") if each.is_dir())
            raise self.error(
                f"it has no binaries/{platform}/{name}, but binaries for "
                f"{', '.join(others) or 'no platform'}; export it for {platform}, or compile its "
                "sources with `fmpy compile`"
            )
        return binary

    def _step_text(self, inputs: Match, outputs: Match) -> str:
        fields: dict[str, Any] = {"step_more": ""}
        for name, each in (("set", inputs), ("get", outputs)):
            fields[f"{name}_count"] = len(each.references)
            fields[f"{name}_references"] = ", ".join(f"i32 {k}" for k in each.references)
            fields[f"{name}_more"] = f", i64 {len(each.places)}" * self._is_third
        if self._is_third:
            fields["step_more"] = ", ptr %flags, ptr %ends.at, ptr %early.at, ptr %reached.at"
        return _STEP.format(
            values=max(len(inputs.places), 1),
            gather=copies(
                "input", "inputs", "values", [(a, b) for b, a in enumerate(inputs.places)]
            ),
            period=f"0x{np.float64(self.interface.period).view(np.uint64):016X}",
            asked_to_end=_ASKED_TO_END,
            next_function=_NEXT_FUNCTION,
            last_function=2 * _NEXT_FUNCTION,
            **fields,
        )

    def finish(self) -> None:
        while self._instances:
            self._instances.pop().freeInstance()

    def start(self, table: Table, batches: Sequence[np.ndarray], parameters: np.ndarray) -> None:
        self.finish()
        self._states, step = np.zeros((len(batches), 5), np.int64), self._module.address("step")
        for number, ((slot,), state) in enumerate(zip(batches, self._states, strict=True)):
            instance = self._new_instance(number)
            table.enter(slot, INIT)
            try:
                instance.instantiate()
                self._instances.append(instance)
                self._initialise(instance, parameters[slot, self._parameters.places])
            except Exception as error:
                table.fail(np.array([slot]), INIT, str(error).rstrip("."))
                continue
            finally:
                table.leave()
            functions = (function_address(instance.dll, name) for name in self._names)
            state[:4] = instance.component, *functions
            table.rows[slot, STEP], table.rows[slot, STATE] = step, address(state)

    def _new_instance(self, number: int) -> Any:
        description, binary, version = self._description, self._binary, self._names[0][3]
        if description.coSimulation.canBeInstantiatedOnlyOncePerProcess:
            binary = self.copy_of(binary, number)
        slave = getattr(importlib.import_module(f"fmpy.fmi{version}"), f"FMU{version}Slave")
        with contextlib.chdir(Path.cwd()):  # FMPy changes it, and does not return on an error
            instance = slave(
                guid=description.guid,
                modelIdentifier=description.coSimulation.modelIdentifier,
                unzipDirectory=str(self._folder),
                libraryPath=str(binary),
                requireFunctions=False,
            )
        if lacking := [name for name in self._names if not hasattr(instance.dll, name)]:
            raise self.error(f"its binary exports no {lacking[0]}; export it again")
        return instance

    def _initialise(self, instance: Any, values: np.ndarray) -> None:
        if references := self._parameters.references:
            setter = getattr(instance.dll, self._names[0])
            given = (ctypes.c_uint * len(references))(*references), len(references)
            numbers = (ctypes.c_double * len(values))(*values), *[len(values)] * self._is_third
            if (status := setter(instance.component, *given, *numbers)) > 1:
                raise ValueError(f"{self.status_in_words(status)} for its parameters")
        if not self._is_third:
            instance.setupExperiment(startTime=0.0)
        instance.enterInitializationMode()
        instance.exitInitializationMode()

    def status_in_words(self, status: int) -> str:
        function, status = divmod(status, _NEXT_FUNCTION)
        name = self._names[min(max(function, 0), 2)]
        if status == _ASKED_TO_END:
            return f"{name} asked to end the simulation"
        return f"{name} returned {_STATUSES[status] if status < len(_STATUSES) else status}"
