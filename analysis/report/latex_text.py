"""Labels, numbers and sentences as LaTeX. The result is ASCII, and needs no package or font encoding."""

import re
import unicodedata

from analysis.report.sheets import BEST_SETTING

_NUMBER = r"(?:\d+(?:\.\d+)?|\.\d+)(?:e[-+]?\d+)?"
_POWER = rf"[-+−]?{_NUMBER}(?:/{_NUMBER})?"
# A rule of a spec. As there, N^1/2 is a square root, and N/2 a half.
_RULE = (
    rf"(?:(?P<factor>{_NUMBER})(?: ?\* ?)?)?"
    r"(?:(?P<function>log|sqrt)\((?P<argument>[NM])\)|(?P<plain>[NM]))"
    rf"(?: ?(?:\^|\*\*) ?(?:(?P<power>{_POWER})|\((?P<bracketed>{_POWER})\)))?"
    rf"(?:/(?P<divisor>{_NUMBER}))?"
)
_FIGURE = r"[-−]?(?:\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?|inf\b)"
_IN_PROSE = re.compile(
    rf"`(?P<code>[^`]+)`|(?<![\w.^\\$-]){_RULE}(?![\w^\[])"
    rf"|(?<![^ (])(?P<figure>(?=[-−]|[\d.]+e){_FIGURE})(?![\w-])"
    r"|(?<=[\w\]])(?P<square>\^2)(?![^ ,;)])"
)

_CHARACTERS = {
    **{c: rf"\{c}" for c in "#$%&_{}"},
    **{c: f"{{{c}}}" for c in "[]*"},  # at the start of a row, they would be read as options of \\
    **{
        c: rf"\text{name}{{}}"
        for c, name in zip("\\^~`", ("backslash", "asciicircum", "asciitilde", "asciigrave"), strict=True)
    },
    **{c: f"${c}$" for c in "<>|"},
    '"': r"\texttt{\char34}",
    **{c: rf"\{name}{{}}" for c, name in zip("ßæÆœŒøØłŁı", "ss ae AE oe OE o O l L i".split(), strict=True)},  # noqa: SIM905
    **{
        c: rf"$\{name}$"
        for c, name in zip("×±·≤≥≈∞√", "times pm cdot leq geq approx infty surd".split(), strict=True)  # noqa: SIM905
    },
    "−": "$-$",
    "²": "$^{2}$",
    "³": "$^{3}$",
    "°": r"$^{\circ}$",
    "µ": r"$\mu$",
    "\N{EN DASH}": "--",
    "\N{EM DASH}": "---",
    "\N{RIGHT SINGLE QUOTATION MARK}": "'",
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_GREEK_CAPITALS = "ΓΔΘΛΞΠΣΦΨΩ"  # the others look like Latin letters, and have no commands


def escaped(text: str) -> str:
    """A user's text, to be printed as it stands."""
    return re.sub(r"([-'])(?=\1)|\S", _character, unicodedata.normalize("NFC", text))


def _character(match: re.Match[str]) -> str:
    c = match[0]
    if match[1]:  # two of these would be joined into another sign
        return c + "{}"
    if c in _CHARACTERS or c.isascii():
        return _CHARACTERS.get(c, c)
    parts = unicodedata.normalize("NFD", c)
    if parts[0].isascii() and parts[0].isalpha() and parts[1:] in _ACCENTS:
        return rf"\{_ACCENTS[parts[1:]]}{{{parts[0]}}}"
    if c in _GREEK_CAPITALS or ("\u03b1" <= c <= "\u03c9" and c not in "\u03bf\u03c2"):
        name = unicodedata.name(c).split()[-1].replace("LAMDA", "LAMBDA")
        return rf"$\{name.capitalize() if c.isupper() else name.lower()}$"
    return rf"\bipscharacter{{{ord(c):04X}}}"


def label(dim: str, text: str) -> str:
    """An entry in the column of that dimension."""
    if dim == "statistic" and text.endswith("^2"):
        return escaped(text[:-2]) + "$^{2}$"
    if dim in ("statistic", "series", "parameter"):
        return escaped(text)
    if re.fullmatch(_FIGURE, text):
        return f"${_figure(text)}$"
    if rule := re.fullmatch(_RULE, text.replace(" ", ""), re.IGNORECASE):
        return f"${_rule(rule)}$"
    return prose(text) if dim == BEST_SETTING else escaped(text)


def number(text: str) -> str:
    """An entry such as "-0.5", "1.2e-05 to 3,000" or "40 us". A dash stands for no value."""
    if text.strip() == "-":
        return "--"
    parts = re.split(f"({_FIGURE})", re.sub(r"\bus$", "µs", text.strip()))
    return "".join(f"${_figure(part)}$" if k % 2 else escaped(part) for k, part in enumerate(parts))


def prose(text: str) -> str:
    """A title or a note, with its rules, squares and signed numbers as mathematics."""
    parts, end = [], 0
    for match in _IN_PROSE.finditer(text):
        if match["code"]:
            found = rf"\texttt{{{escaped(match['code'])}}}"
        else:
            found = (
                "$^{2}$"
                if match["square"]
                else f"${_figure(match['figure']) if match['figure'] else _rule(match)}$"
            )
        parts += [escaped(text[end : match.start()]), found]
        end = match.end()
    return "".join([*parts, escaped(text[end:])])


def _figure(text: str) -> str:
    digits, _, exponent = text.lower().replace("−", "-").replace(",", "{,}").partition("e")
    return rf"{digits} \times 10^{{{int(exponent)}}}" if exponent else digits.replace("inf", r"\infty")


def _rule(match: re.Match[str]) -> str:
    variable, power = match["plain"] or match["argument"], match["power"] or match["bracketed"]
    forms = {"": variable, "log": rf"\log {variable}", "sqrt": rf"\sqrt{{{variable}}}"}
    text = forms[(match["function"] or "").lower()]
    if power:
        base = f"({text})" if match["function"] else text
        text = f"{base}^{{{'/'.join(map(_figure, power.split('/')))}}}"
    if match["divisor"]:
        text = f"({text})" if text.startswith(r"\log") else text
        text += "/" + (f"({divisor})" if "times" in (divisor := _figure(match["divisor"])) else divisor)
    return rf"{_figure(match['factor'])}\,{text}" if match["factor"] else text
