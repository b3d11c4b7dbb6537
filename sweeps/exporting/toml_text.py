"""Write a spec as TOML. The standard library only reads it."""

import json
import re
from typing import Any

_WIDTH = 100


def toml_text(table: dict[str, Any], name: str = "") -> str:
    """The spec's own tables get headers, as does `[grid.model]`. All others are inline."""
    headed = [key for key, value in table.items() if isinstance(value, dict) and (not name or key == "model")]
    headed = headed if name in ("", "grid") else []
    lines = [f"{_key(key)} = {_wrapped(value)}\n" for key, value in table.items() if key not in headed]
    tables = (toml_text(table[key], f"{name}.{_key(key)}".lstrip(".")) for key in headed if table[key])
    return f"\n[{name}]\n" * bool(name) + "".join([*lines, *tables])


def _wrapped(value: Any) -> str:
    if len(text := _value(value)) <= _WIDTH or not isinstance(value, list):
        return text
    return "[\n" + "".join(f"    {_value(entry)},\n" for entry in value) + "]"


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_key(key)} = {_value(entry)}' for key, entry in value.items())} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, float):
        return repr(float(value))
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
