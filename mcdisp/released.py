"""Modules that a release documented, and that have moved since. Importing one still works."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

# Each has the names that its new homes have.
_MOVED = {
    "mcdisp.kernels.loop": ("kernels.released.loop",),
    "mcdisp.kernels.monitors.mating": ("kernels.monitors.rotating_docking",),
    "mcdisp.kernels.monitors.passive": ("kernels.monitors.drift", "kernels.released.passive"),
    "mcdisp.kernels.operations.logbook": ("kernels.operations.phase_log",),
    "mcdisp.kernels.rotation.bodies": ("kernels.rotation.dynamics",),
    "mcdisp.kernels.rotation.control": ("kernels.rotation.controller",),
    "mcdisp.kernels.rotation.pose": ("kernels.rotation.state",),
    "mcdisp.scenario.phase": ("scenario.kinds.phases.base",),
    "mcdisp.scenario.roles": (
        "scenario.kinds.navigation.base",
        "scenario.kinds.control.base",
        "scenario.kinds.actuators.base",
        "scenario.build",
    ),
    "mcdisp.scenario.sensor": ("scenario.kinds.sensors.base",),
}
# The names that classes of those modules had.
_OLD_NAMES = {
    "AttitudeController": "Helm",
    "AttitudeDynamics": "Turning",
    "AttitudeState": "Pose",
    "AttitudeStates": "Poses",
    "ConstantRate": "Steady",
    "DockingGeometry": "Mating",
    "OrbitArc": "Passage",
    "PhaseLog": "Logbook",
}


class _Forwarder:
    """A finder and loader, as `sys.meta_path` takes them."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for home in _MOVED[module.__name__]:
            names = vars(importlib.import_module(f"mcdisp.{home}"))
            vars(module).update({k: v for k, v in names.items() if not k.startswith("_")})
            vars(module).update({old: names[k] for k, old in _OLD_NAMES.items() if k in names})


def forward() -> None:
    """Serve the old paths from now on."""
    sys.meta_path.append(_Forwarder())  # type: ignore[arg-type]
