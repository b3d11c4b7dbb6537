"""Collect the files of an export, and the notes for its user."""

import csv
import io
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

_PLAIN_PATH = re.compile(r"(\w[\w-]*/)*\w[\w-]*\.\w+")


@dataclass
class Folder:
    path: Path
    files: dict[str, bytes] = field(default_factory=dict)  # by relative path
    gaps: list[str] = field(default_factory=list)  # why it cannot repeat the store as it stands
    notes: list[str] = field(default_factory=list)

    @property
    def failure(self) -> str:
        heading = f"{self.path} has been written, but cannot repeat the store as it stands:"
        return "\n  ".join([heading, *self.gaps]) if self.gaps else ""

    def write(self) -> None:
        """Names come from the store, so only plain ones are written, and never over or through another."""
        for name in self.files:
            if not _PLAIN_PATH.fullmatch(name):
                raise ValueError(f"it names the file {name!r}")
        for name, content in self.files.items():
            (self.path / name).parent.mkdir(parents=True, exist_ok=True)
            with (self.path / name).open("xb") as file:
                file.write(content)

    def add_code(self, files: dict[str, str]) -> str:
        """Returns the path of the first. They get a subfolder if other code has taken any of their names."""
        (main, text), *others = files.items()
        contents = {plain_file_name(main): _source_bytes(text)} | {n: _source_bytes(t) for n, t in others}
        taken = {name.casefold(): content for name, content in self.files.items()}
        modules = {name.partition("/")[0].removesuffix(".py") for name in taken}
        is_free = all(
            taken.get(name.casefold()) == content
            or name.casefold().partition("/")[0].removesuffix(".py") not in modules
            for name, content in contents.items()
        )
        prefix = "" if is_free else f"code-{len(self.files)}/"
        self.files |= {prefix + name: content for name, content in contents.items()}
        return prefix + next(iter(contents))


def plain_file_name(path: str) -> str:
    stem = PurePosixPath(path.replace("\\", "/")).stem
    return re.sub(r"[^\w-]|^-|^$", "_", stem) + ".py"


def _source_bytes(text: str) -> bytes:
    """In the encoding that its first lines declare, if they do."""
    declared = re.match(r"(?:.*\n)??[ \t\f]*#.*?coding[:=][ \t]*([-\w.]+)", text)
    return text.encode(declared[1] if declared else "utf-8")


def csv_bytes(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()
