"""The estimates that a fit has made, in a text file that only grows. Each line is a CRC-32 and JSON."""

import json
import zlib
from collections import defaultdict
from pathlib import Path

from sweeps.fitting.worker import PointEstimates


class Journal:
    """A line that is cut short or damaged is passed over, and its estimates are made again."""

    def __init__(self, file: Path) -> None:
        self.file, self.cpu_seconds = file, 0.0
        self._held: dict[str, list[tuple[int, PointEstimates]]] = defaultdict(list)
        for line in file.read_bytes().splitlines() if file.exists() else ():
            checksum, _, text = line.partition(b" ")
            if text and checksum == b"%08x" % zlib.crc32(text):
                entry = json.loads(text)
                name, first = entry.pop("round"), entry.pop("first")
                self._held[name].append((first, PointEstimates(**entry)))

    def of(self, name: str) -> list[tuple[int, PointEstimates]]:
        """What earlier runs found in the round of this name, each after the place of its first point."""
        held = self._held.pop(name, [])
        self.cpu_seconds += sum(estimates.cpu_seconds for _, estimates in held)
        return held

    def add(self, name: str, first: int, estimates: PointEstimates) -> None:
        self.cpu_seconds += estimates.cpu_seconds
        text = json.dumps({"round": name, "first": first} | vars(estimates)).encode()
        with self.file.open("ab") as stream:
            stream.write(b"\n%08x %s" % (zlib.crc32(text), text))
