"""The label of a law that is handed over as an object, the same from one process to the next."""

from dataclasses import fields, is_dataclass
from functools import partial
from numbers import Real
from typing import Any


def law_name(law: Any) -> str:
    """With the numbers that a partial, closure or dataclass holds: they tell the laws of a family apart."""
    if hasattr(law, "__name__"):
        name, given, named = law.__name__, (), _enclosed(getattr(law, "py_func", law))
    elif isinstance(law, partial):
        name, given, named = law_name(law.func), law.args, law.keywords
    else:
        held = {field.name: getattr(law, field.name) for field in fields(law)} if is_dataclass(law) else {}
        name, given, named = type(law).__name__, (), held
    arguments = [*map(_shown, given), *(f"{key}={_shown(value)}" for key, value in named.items())]
    return f"{name}({', '.join(arguments)})" if arguments else name


def _enclosed(function: Any) -> dict[str, Any]:
    if not getattr(function, "__closure__", None):
        return {}
    cells = zip(function.__code__.co_freevars, function.__closure__, strict=True)
    return {name: cell.cell_contents for name, cell in cells if isinstance(cell.cell_contents, Real | str)}


def _shown(value: Any) -> str:
    """Never by `repr`, which may hold an address."""
    if value is None or isinstance(value, Real | str):
        return str(value)
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_shown, value))}]"
    return getattr(value, "__name__", type(value).__name__)
