"""Bring the manual's generated parts up to date: `python -m scripts.manual [reference | PAGE ...]`."""

import sys

from scripts.manual import outputs, reference

if __name__ == "__main__":
    names = sys.argv[1:]
    reference.update()
    if names != ["reference"]:
        outputs.update(names)
