"""Print text that may come from a user's files."""

import re
import sys
from typing import TextIO

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def say(text: str = "", stream: TextIO | None = None) -> None:
    """Control characters are shown, not obeyed, and what the terminal cannot encode is escaped."""
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    shown = _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)
    print(shown.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
