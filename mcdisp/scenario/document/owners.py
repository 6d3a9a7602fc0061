"""Which vehicle a path belongs to, and what that vehicle's own scenario calls it."""

TARGET, CHASER = "target", "chaser"
# The tables that the chaser has at the top of a scenario, and any other vehicle within its own.
EQUIPMENT = (
    *("sensors", "navigation", "control", "guard", "actuator", "actuators", "pointing"),
    *("attitude_sensors", "attitude_navigation", "attitude_control", "software"),
    *("phases", "aborts", "faults", "safety", "outputs"),
)


def table_of(vehicle: str) -> str:
    """The path of a vehicle's table."""
    return vehicle if vehicle in (TARGET, CHASER) else f"vehicles.{vehicle}"


def owner_of(path: str) -> tuple[str | None, str]:
    """The vehicle, and the path as it would be were that the chaser. None is for all vehicles'."""
    first, _, rest = path.partition(".")
    if first == CHASER or first in EQUIPMENT:
        return CHASER, path
    if first == "vehicles" and rest:
        first, _, rest = rest.partition(".")
    elif first != TARGET or rest.partition(".")[0] == "orbit":
        return None, path
    return first, rest if rest.partition(".")[0] in EQUIPMENT else f"{CHASER}.{rest}".rstrip(".")


def as_chasers(path: str) -> str:
    """That second path alone."""
    return owner_of(path)[1]


def seen_by(path: str, vehicle: str, partner: str | None) -> str | None:
    """A path as one vehicle's own scenario has it; None if it is not there."""
    owner, own = owner_of(path)
    if owner in (None, vehicle):
        return own
    return (
        TARGET + own.removeprefix(CHASER) if owner == partner and own.startswith(CHASER) else None
    )


def in_whole(path: str, vehicle: str, partner: str | None) -> str:
    """The inverse of `seen_by`."""
    first, dot, rest = path.partition(".")
    if first in EQUIPMENT:
        return path if vehicle == CHASER else f"{table_of(vehicle)}.{path}"
    if first == CHASER:
        return table_of(vehicle) + dot + rest
    if first == TARGET and rest.partition(".")[0] != "orbit":
        return table_of(partner or TARGET) + dot + rest
    return path
