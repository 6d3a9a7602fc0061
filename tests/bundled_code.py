"""The flight code that a bundled campaign comes with."""

import mcdisp
from flight_code import library


def code_of(name, folder):
    """The library, built in this folder; None if the campaign has no C."""
    source = mcdisp.init(name, folder / f"{name}.toml").with_suffix(".c")
    return library(source.with_suffix(".so"), source=source) if source.exists() else None
