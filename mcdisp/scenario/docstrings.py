"""The docstrings under a class's fields, read from its source only when they are asked for."""

import ast
import functools
import inspect
import itertools
import sys


def of_field(table: type, field: str) -> str | None:
    """That of the class which declares the field last; None if it has none."""
    owner = next(each for each in table.__mro__ if field in inspect.get_annotations(each))
    return _in_module(owner.__module__).get((owner.__qualname__, field))


@functools.cache
def _in_module(name: str) -> dict[tuple[str, str], str]:
    """By class and field, for the classes at the top of a module."""
    try:
        module = ast.parse(inspect.getsource(sys.modules[name]))
    except (KeyError, OSError, TypeError):
        return {}
    found = {}
    for table in (each for each in module.body if isinstance(each, ast.ClassDef)):
        for pair in itertools.pairwise(table.body):
            match pair:
                case ast.AnnAssign(ast.Name(field)), ast.Expr(ast.Constant(str(text))):
                    found[table.name, field] = inspect.cleandoc(text)
    return found
