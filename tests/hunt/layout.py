"""Where a scenario's tables keep what belongs to each vehicle."""

from hunt.dice import Tables

# The tables that the chaser has at the top of a scenario, and another vehicle within its own.
EQUIPMENT = (
    "sensors", "navigation", "control", "guard", "actuator", "actuators", "pointing",
    "attitude_sensors", "attitude_navigation", "attitude_control", "phases", "aborts", "faults",
    "safety",
)  # fmt: skip


def vehicles_of(tables: Tables) -> dict[str, Tables]:
    """Each vehicle's own table, in the order of the dimension `vehicle`."""
    return {"target": tables["target"], "chaser": tables["chaser"], **tables.get("vehicles", {})}


def equipment_of(tables: Tables, name: str) -> Tables:
    """The table that holds a vehicle's phases, actuator and so on."""
    return tables if name == "chaser" else vehicles_of(tables)[name]


def path_of(name: str) -> str:
    """Of a vehicle's own table, as a dispersion names it."""
    return name if name in ("target", "chaser") else f"vehicles.{name}"


def has_fleet(tables: Tables) -> bool:
    """Whether more vehicles than the chaser have a flight."""
    return "vehicles" in tables or bool(tables["target"].keys() & {"burns", *EQUIPMENT})


def written_out(phases: list[Tables]) -> list[Tables]:
    """With the copies that each `repeat` stands for in its place."""
    flown = []
    for phase in phases:
        if phase["kind"] != "repeat":
            flown.append(phase)
            continue
        for k in range(1, phase["times"] + 1):
            flown += [p | {"name": f"{p['name']}_{k}"} for p in written_out(phase["phases"])]
    return flown
