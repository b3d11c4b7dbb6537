"""The status codes of a replica, or of any other stored result."""

from enum import IntEnum


class Status(IntEnum):
    PENDING = 0
    DONE = 1
    DIED_OUT = 2
    PASSED_CAP = 3
    FAILED = 4
