"""Variables under both spellings of a name in other letters than ASCII's, where both are needed."""

import re
import tomllib
from collections.abc import Callable

import xarray as xr


def spellings_in(result: xr.Dataset) -> dict[str, str]:
    """The identifiers of a result's phases and sensors, by their old ones where those differ."""
    text = str(result.attrs["scenario"])
    if text.isascii() and "\\u" not in text.lower():
        return {}
    from mcdisp.scenario.document.old_names import spellings  # brings JAX

    try:
        return spellings(tomllib.loads(text))
    except (ValueError, RecursionError):  # `scenario_of` says what is wrong
        return {}


def with_new_names(result: xr.Dataset) -> xr.Dataset:
    """A result of version 1, with its variables also under the names that readers ask for."""
    if int(result.attrs["format_version"]) > 1 or not (spellings := spellings_in(result)):
        return result
    from mcdisp.scenario.document.old_names import respelt

    names = {respelt(str(name), spellings): name for name in result.data_vars}
    return result.assign({new: result[old] for new, old in names.items() if new not in result})


def with_old_names(result: xr.Dataset, mentions: Callable[[], str]) -> xr.Dataset:
    """A result with its variables also under those of their old names that a text mentions.

    The text is slow to make, and is asked for only if some variable has another old name.
    """
    names = {re.sub("[^A-Za-z0-9]", "_", str(name)): name for name in result.data_vars}
    if not (lacking := [old for old in names if old not in result]):
        return result
    words = set(re.findall(r"\w+", mentions()))
    return result.assign({old: result[names[old]] for old in lacking if old in words})
