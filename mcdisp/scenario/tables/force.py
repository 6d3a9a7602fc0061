"""What every `[environment.forces.NAME]` table has."""

import abc
from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator

from mcdisp.kernels.dynamics.forces import Force
from mcdisp.scenario.section import Kind


def _spelt(name: str) -> str:
    plain = name.strip().lower()
    return plain if plain in ("both", "chaser", "target") else name


class ForceSpec(Kind):
    """A force beside those that `[environment]` has keys for."""

    role = "force"
    needs: ClassVar[tuple[str, ...]] = ()  # the keys of a vehicle that `build` reads, as "mass"

    acts_on: Annotated[str, AfterValidator(_spelt)] = "both"
    """The name of the vehicle that feels it, or "both" for all."""

    def reaches(self, vehicle: Any) -> bool:
        """Whether it acts on this vehicle."""
        return self.acts_on in ("both", vehicle.known_as)

    @abc.abstractmethod
    def build(self, vehicle: Any) -> Force:
        """The kernel for one vehicle, given its table: `[target]` or `[chaser]`."""
