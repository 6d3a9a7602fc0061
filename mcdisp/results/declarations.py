"""A metric's record in a result, so that it is judged alike without the plug-in that made it."""

import dataclasses
import functools
import json
from collections.abc import Mapping
from typing import Any

from pydantic import TypeAdapter

from mcdisp.errors import ResultError
from mcdisp.scenario.metric import Metric

_ATTRIBUTE = "declaration"


def declared(metric: Metric) -> dict[str, str]:
    """The attribute that holds, as JSON, all that a metric declares beyond the defaults."""
    plain = vars(Metric(*metric))
    more = {key: value for key, value in vars(metric).items() if value != plain[key]}
    more.pop("over_repeats", None)  # it only tells how other metrics are made
    return {_ATTRIBUTE: json.dumps(more)} if more else {}


def is_declared(attributes: Mapping[Any, Any]) -> bool:
    """Whether a variable's attributes hold a declaration."""
    return _ATTRIBUTE in attributes


def record_in(name: object, attributes: Mapping[Any, Any]) -> Metric:
    """The record of a result's variable, from its attributes."""
    metric = Metric(str(attributes.get("units")), str(attributes.get("long_name")))
    if _ATTRIBUTE not in attributes:
        return metric
    try:
        more = json.loads(attributes[_ATTRIBUTE])
        return _reader().validate_python(dataclasses.asdict(metric) | more)
    except (TypeError, ValueError) as error:
        raise ResultError(f"the attribute {_ATTRIBUTE!r} of {name!r} is damaged") from error


@functools.cache
def _reader() -> TypeAdapter[Metric]:
    return TypeAdapter(Metric)
