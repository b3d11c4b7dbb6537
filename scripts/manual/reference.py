"""Write the reference from the docstrings, and from the declarations of the spec's keys and the flags.

A page asks for a section by two comments, `<!-- generated: NAME -->` and `<!-- end -->`, and `update` fills
in what lies between them. The text is committed, so that the pages are complete without the site.
"""

import dataclasses
import inspect
import json
import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, Protocol

import docstring_parser
import typer.main

import analysis
import bips_core
import sweeps
from analysis import plots
from bips_core import methods, outputs  # noqa: F401 (importing them declares their options)
from bips_core.interface import model, optional_methods
from bips_core.settings import OPTIONS, OUTPUTS
from scripts.manual.pages import PAGES
from sweeps.cli import app
from sweeps.fitting.problem import Sizes
from sweeps.spec import schema

SECTION = re.compile(r"(<!-- generated: (\S+) -->\n).*?(<!-- end -->)", re.DOTALL)


def _exported(module: Any) -> dict[str, Any]:
    found = {name: getattr(module, name) for name in module.__all__}
    return {name: thing for name, thing in found.items() if callable(thing)}


def _is_model(thing: Any) -> bool:
    return inspect.isclass(thing) and issubclass(thing, model.Signal)


def _densities() -> dict[str, Any]:
    return {
        f"{name}.{method}": vars(type(law))[method]
        for name, law in _exported(bips_core.stats).items()
        for method in ("logpdf", "logpmf")
        if method in vars(type(law))
    }


_MODELS = {name: thing for name, thing in _exported(bips_core).items() if _is_model(thing)}

# All that is public, by the section that shows it.
PUBLIC: dict[str, dict[str, Any]] = {
    "bips_core": {name: thing for name, thing in _exported(bips_core).items() if not _is_model(thing)},
    "models": dict(sorted(_MODELS.items(), key=lambda item: inspect.getsourcelines(item[1])[1])),
    "optional": {
        "discrete": optional_methods.DiscreteMethods,
        "continuous": optional_methods.ContinuousMethods,
    },
    "stats": _densities(),
    "sweeps": _exported(sweeps),
    "analysis": _exported(analysis),
    "plots": _exported(plots),
}


def members(cls: type) -> dict[str, Any]:
    """A class's public methods and properties. Those of a public base class are listed there alone."""
    listed = [thing for things in PUBLIC.values() for thing in things.values()]
    owners, listed_bases = [cls], [base for base in cls.__mro__[1:] if base in listed]
    for base in cls.__mro__[1:]:
        if base in listed or not base.__module__.startswith("bips_core"):
            break
        owners.append(base)
    return {
        name: member
        for owner in owners
        for name, member in vars(owner).items()
        if not name.startswith("_")
        and (inspect.isfunction(member) or isinstance(member, property))
        and not any(hasattr(base, name) for base in listed_bases)
    }


def parsed(thing: Any) -> docstring_parser.Docstring:
    return docstring_parser.parse(inspect.cleandoc(thing.__doc__ or ""), docstring_parser.Style.GOOGLE)


def parameters(thing: Any) -> list[inspect.Parameter]:
    if inspect.isclass(thing) and (Protocol in thing.__bases__ or not inspect.isfunction(thing.__init__)):
        return []
    found = inspect.signature(thing).parameters.values()
    return [each.replace(annotation=each.empty) for each in found if each.name != "self"]


def _prose(text: str | None) -> str:
    return re.sub(r"docs/([\w-]+\.md)", r"[\1](../\1)", text or "")


def _sentence(text: str | None) -> str:
    return " ".join(_prose(text).split())


def _table(header: list[str], rows: Iterable[Iterable[str]]) -> str:
    lines = [header, ["---"] * len(header), *([cell.replace("|", r"\|") for cell in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) if lines[2:] else ""


def _signature(name: str, thing: Any) -> str:
    listed = str(inspect.Signature(parameters(thing)))[1:-1].replace("'", '"').split(", ")
    lines = [f"{name}("]
    for k, entry in enumerate(listed):
        if len(lines[-1]) + len(entry) > 80:
            lines.append("   ")
        lines[-1] += " " * bool(k) + entry + ",)"[k == len(listed) - 1]
    return "```py\n" + "\n".join(lines) + "\n```"


def _entry(name: str, thing: Any, level: int = 2) -> Iterator[str]:
    doc = parsed(thing)
    described = {
        kind: [
            (f"`{each.arg_name}`", _sentence(each.description)) for each in doc.params if each.args[0] == kind
        ]
        for kind in ("param", "attribute")
    }
    own = members(thing) if inspect.isclass(thing) else {}
    properties = {key: member for key, member in own.items() if isinstance(member, property)}
    described["attribute"] += [(f"`{key}`", _sentence(member.__doc__)) for key, member in properties.items()]
    yield f"{'#' * level} `{name}`"
    if inspect.isfunction(inspect.unwrap(thing)) or described["param"]:
        yield _signature(name.rpartition(".")[2] if level > 2 else name, thing)
    yield _prose(doc.description).strip()
    yield _table(["Parameter", "Meaning"], described["param"])
    yield _table(["Attribute", "Holds"], described["attribute"])
    if doc.returns:
        # The parser takes the words before a colon for a type.
        whole = ": ".join(filter(None, [doc.returns.type_name, doc.returns.description]))
        yield f"**Returns.** {_sentence(whole)}"
    for error in doc.raises:
        yield f"**Raises** `{error.type_name}` {_sentence(error.description)}"
    for key, member in own.items():
        if key not in properties:
            yield from _entry(f"{name}.{key}", member, level + 1)


def _api(section: str) -> Iterator[str]:
    """Functions come before the classes of their results, and exceptions last."""

    def rank(name: str) -> tuple[bool, bool]:
        thing = PUBLIC[section][name]
        return name.endswith("Error"), dataclasses.is_dataclass(thing) and not _is_model(thing)

    for name in sorted(PUBLIC[section], key=rank):
        yield from _entry(name, PUBLIC[section][name])


def _optional() -> Iterator[str]:
    for kind, cls in PUBLIC["optional"].items():
        yield f"## Optional methods in {kind} time"
        yield _prose(parsed(cls).description).strip()
        for name, method in members(cls).items():
            yield from _entry(name, method, 3)


def _commands() -> Iterator[str]:
    for name, command in typer.main.get_command(app).commands.items():
        arguments = [each.metavar for each in command.params if each.param_type_name == "argument"]
        yield f"## `bips {name}`"
        options = ["[OPTIONS]"] * (len(command.params) > len(arguments))
        yield f"```sh\n{' '.join(['bips', name, *arguments, *options])}\n```"
        yield _sentence(command.help)
        yield _table(["Argument or option", "Meaning"], map(_flag, command.params))


def _flag(flag: Any) -> tuple[str, str]:
    if flag.param_type_name == "argument":
        return f"`{flag.metavar}`", flag.help
    value = "" if flag.is_flag else f" {flag.metavar or flag.name.upper()}"
    default = f" By default {flag.default:g}." if type(flag.default) in (int, float) else ""
    return ", ".join(f"`{spelling}{value}`" for spelling in flag.opts), flag.help + default


def _default(value: Any) -> str:
    return "" if value is None or value in ((), []) else f"`{json.dumps(value)}`"


def _keys(section: type[schema.Section]) -> Iterator[tuple[str, str, str]]:
    """Those that hold a value. A table has a section of its own."""
    for name, field in section.model_fields.items():
        if section is not schema.Spec or name not in (
            "model",
            "data",
            "grid",
            "points",
            "output",
            "reference",
        ):
            yield (
                f"`{name}`",
                "required" if field.is_required() else _default(field.default),
                field.description,
            )


def _only(declared: Any) -> str:
    every = set(declared.methods) >= set(methods.METHODS)
    return "all" if every else ", ".join(f"`{method}`" for method in declared.methods)


def _section(section: type[schema.Section]) -> list[str]:
    return [_table(["Key", "Default", "Meaning"], _keys(section))]


def _grid() -> list[str]:
    rows = [
        (
            f"`{name}`",
            "required" if option.required else _default(option.default_label),
            option.help + "; or a [rule](#rules)" * bool(option.rule),
            _only(option),
        )
        for name, option in OPTIONS.items()
    ]
    return [_table(["Key", "Default", "Meaning", "Methods"], rows)]


def _output() -> list[str]:
    rows = [(*row, "all") for row in _keys(schema.Outputs)]
    rows += [
        (f"`{name}`", _default(each.default), each.help, _only(each))
        for name, each in sorted(OUTPUTS.items())
    ]
    return [_table(["Key", "Default", "Meaning", "Methods"], rows)]


SECTIONS: dict[str, Callable[[], Iterable[str]]] = {
    **{name: partial(_api, name) for name in PUBLIC},
    "optional": _optional,
    "commands": _commands,
    "spec": partial(_section, schema.Spec),
    "[data]": partial(_section, schema.Data),
    "[grid]": _grid,
    "[points]": partial(_section, schema.Points),
    "[output]": _output,
    "[reference]": partial(_section, schema.Reference),
    "[fit]": partial(_section, Sizes),
}


def filled(text: str) -> str:
    """A page with its generated sections written afresh."""

    def section(found: re.Match[str]) -> str:
        return "\n\n".join([found[1].rstrip(), *filter(None, SECTIONS[found[2]]()), found[3]])

    return SECTION.sub(section, text)


def update() -> None:
    for page in PAGES.values():
        if (fresh := filled(text := page.read_text("utf-8"))) != text:
            page.write_text(fresh, "utf-8")
