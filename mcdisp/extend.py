"""Everything needed to write a component. These names are kept from release to release.

A component is a kernel, which describes one run in plain JAX, and a schema class, which reads its
table and builds the kernel. docs/components.md has an example of each.
"""

from mcdisp.analysis.conformance import check_component
from mcdisp.kernels.actuators.base import Actuator, Firing, Thrust
from mcdisp.kernels.control.base import Control
from mcdisp.kernels.dynamics.forces import Force
from mcdisp.kernels.guidance.base import Guidance, Reference
from mcdisp.kernels.module import Module, static
from mcdisp.kernels.monitors.base import Monitor, StepView
from mcdisp.kernels.navigation.base import Belief, Innovation, Navigation
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.operations.signals import Knowledge, Signal
from mcdisp.kernels.rotation import quaternion
from mcdisp.kernels.rotation.models import AttitudeModel, GyroModel, VectorModel
from mcdisp.kernels.sensors.base import MeasurementModel, Observable, Reading, Scene, Sensor
from mcdisp.kernels.timeline import Tick
from mcdisp.plugins import load_plugin
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context, Doubt, Problem
from mcdisp.scenario.fields import Quantity
from mcdisp.scenario.kinds.actuators.base import ActuatorSpec
from mcdisp.scenario.kinds.attitude.sensors import AttitudeSensorSpec
from mcdisp.scenario.kinds.control.base import ControlSpec
from mcdisp.scenario.kinds.metrics.base import MetricSpec
from mcdisp.scenario.kinds.navigation.base import NavigationSpec
from mcdisp.scenario.kinds.phases.base import Leg, PhaseSpec, Plan, Planning, TrackedPhaseSpec
from mcdisp.scenario.kinds.sensors.base import Channel, InstrumentSpec, SensorSpec
from mcdisp.scenario.metric import Exposure, Metric
from mcdisp.scenario.tables.conditions import SignalSpec
from mcdisp.scenario.tables.force import ForceSpec
from mcdisp.scenario.user_laws import control_law

__all__ = [
    "Actuator",
    "ActuatorSpec",
    "AttitudeModel",
    "AttitudeSensorSpec",
    "Belief",
    "Build",
    "Channel",
    "Context",
    "Control",
    "ControlSpec",
    "Doubt",
    "Exposure",
    "Firing",
    "Force",
    "ForceSpec",
    "Guidance",
    "GyroModel",
    "Innovation",
    "InstrumentSpec",
    "Knowledge",
    "Leg",
    "MeasurementModel",
    "Metric",
    "MetricSpec",
    "Module",
    "Monitor",
    "Navigation",
    "NavigationSpec",
    "Noise",
    "Observable",
    "PhaseSpec",
    "Plan",
    "Planning",
    "Problem",
    "Quantity",
    "Reading",
    "Reference",
    "Scene",
    "Sensor",
    "SensorSpec",
    "Signal",
    "SignalSpec",
    "StepView",
    "Thrust",
    "Tick",
    "TrackedPhaseSpec",
    "VectorModel",
    "check_component",
    "control_law",
    "load_plugin",
    "quaternion",
    "safe",
    "static",
]
