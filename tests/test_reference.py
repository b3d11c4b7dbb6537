"""The manual's reference is up to date, and explains all that is public."""

import inspect
from dataclasses import fields

import pytest

from bips_core.interface.binding import _ARGUMENTS
from cluster.jobqueue.settings import Settings
from scripts.manual.pages import PAGES
from scripts.manual.reference import PUBLIC, SECTION, SECTIONS, filled, members, parameters, parsed


def entries(sections):
    for section in sections:
        for name, thing in PUBLIC[section].items():
            yield name, thing
            if inspect.isclass(thing):
                yield from ((f"{name}.{key}", member) for key, member in members(thing).items())


def omissions(thing):
    """What its docstring should say and does not, and what it explains that is not there."""
    doc = parsed(thing)
    if not doc.description or isinstance(thing, property):
        return set() if doc.description else {"a description"}
    explained = {name.strip(" *") for each in doc.params for name in each.arg_name.split(",")}
    returns = not inspect.isclass(thing) and inspect.signature(thing).return_annotation is not None
    return (explained ^ {each.name for each in parameters(thing)}) | (
        {"what it returns"} if returns and not doc.returns else set()
    )


def test_the_generated_sections_are_all_shown_and_up_to_date():
    texts = {name: page.read_text("utf-8") for name, page in PAGES.items()}
    stale = [name for name, text in texts.items() if filled(text) != text]
    assert stale == [], "run python -m scripts.manual reference"
    assert {found[2] for text in texts.values() for found in SECTION.finditer(text)} == set(SECTIONS)


@pytest.mark.parametrize("section", PUBLIC)
def test_every_parameter_and_result_is_explained(section):
    assert {name: lacks for name, thing in entries([section]) if (lacks := omissions(thing))} == {}


def test_an_incomplete_docstring_is_found():
    def scale(x: float, factor: float) -> float:
        """Scale a number.

        Args:
            x: the number.
            by: the factor, under a name that it no longer has.
        """

    assert omissions(scale) == {"factor", "by", "what it returns"}


def test_every_method_of_a_model_is_shown_with_the_arguments_that_it_is_given():
    shown = {
        (method.__name__, tuple(each.name for each in parameters(method)))
        for _, method in entries(["models", "optional"])
        if inspect.isfunction(method)
    }
    assert shown == set((_ARGUMENTS | {"generator": ("t",)}).items())  # it is a method only to be given t


def test_every_key_of_a_cluster_file_is_explained():
    rows = [line for line in PAGES["docs/clusters.md"].read_text("utf-8").splitlines() if line[:3] == "| `"]
    keys = "".join(row.split("|")[1] for row in rows)
    assert [field.name for field in fields(Settings) if f"`{field.name}`" not in keys] == ["path"]
