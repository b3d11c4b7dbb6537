"""The built-in studies: the specs in the `studies` folder, each described by its first line."""

import shutil
import tomllib
from pathlib import Path

from bips_core.errors import suggestion
from sweeps.errors import InputError

_FOLDER = Path(__file__).parent / "studies"


def studies() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_FOLDER.glob("*.toml"), key=lambda path: path.stem)}


def description(study: Path) -> str:
    return study.read_text("utf-8").partition("\n")[0].lstrip("# ")


def copy_study(name: str, target: Path | None) -> list[Path]:
    """Copy a study's spec, and beside it the files that it reads. Nothing is overwritten."""
    if name.lower() not in studies():
        raise InputError(f'unknown study "{name}"; {suggestion(name, studies())}')
    study = studies()[name.lower()]
    target = target or Path(study.name)
    if target.suffix != ".toml":
        target = target / study.name
    spec = tomllib.loads(study.read_text("utf-8"))
    needed = [spec["data"].get("file"), spec["model"]["name"].rpartition(":")[0]]
    copies = {target: study} | {target.parent / file: _FOLDER / file for file in needed if file}
    for copy, original in list(copies.items()):
        if copy != target and copy.is_file() and copy.read_bytes() == original.read_bytes():
            del copies[copy]
        elif copy.exists() or copy.is_symlink():
            raise InputError(f"{copy} already exists; move it, or choose another place with -o")
    target.parent.mkdir(parents=True, exist_ok=True)
    for copy, original in copies.items():
        shutil.copyfile(original, copy)
    return list(copies)
