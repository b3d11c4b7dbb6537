"""Print pip constraints that pin each of our dependencies to its lower bound. `make lowest` installs them."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = [each for name, extra in project["optional-dependencies"].items() if name != "dev" for each in extra]
for requirement in [*project["dependencies"], *extras]:
    if not (match := re.match(r"([\w.-]+).*?>=\s*([\w.]+)", requirement)):
        sys.exit(f"{requirement} has no lower bound")
    print(f"{match[1]}=={match[2]}")
