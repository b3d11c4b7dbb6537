"""Keep the list of workers that are alive and have passed the version check."""

import asyncio
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from distributed import Client

from cluster import versions
from cluster.contract import ClusterError
from cluster.scheduler import in_background

RETIRING = "bips-retiring"  # a metric in the heartbeat of our own workers
POLL_SECONDS = 0.2
POLL_SECONDS_PER_WORKER = 0.002  # the scheduler's answer grows with the cluster


@dataclass(frozen=True)
class Member:
    """One worker process. Its scratch folder tells it from a successor on the same port."""

    address: str
    folder: str
    name: str
    threads: int
    memory: int


class Roster:
    """Polls the scheduler from the client's event loop, so that the caller's thread never waits on it.

    `members` (oldest first) and `paused` are replaced and never altered, so any thread may read them.
    """

    def __init__(self, client: Client, probe: str) -> None:
        self.members: tuple[Member, ...] = ()
        self.paused: frozenset[Member] = frozenset()
        self.unchecked = 0
        self.answered_at = time.monotonic()
        self.settled = threading.Event()
        self.on_change: Callable[[], None] = lambda: None
        self.address = client.scheduler.address
        self._client = client
        self._probe = probe
        self._expected = eval(self._probe, {})
        self._error: ClusterError | None = None
        self._checks: dict[Member, asyncio.Task[None]] = {}
        self._polling = in_background(client, self._poll())

    def close(self) -> None:
        self._polling.cancel()

    def raise_if_broken(self) -> None:
        """Raise if a worker failed the version check or the scheduler is gone."""
        if self._error is not None:
            raise self._error
        if self._client.status != "running":
            raise ClusterError(
                f"lost the connection to the scheduler at {self.address};"
                " check that it is still running, then run the same command again to resume"
            )

    async def _poll(self) -> None:
        try:
            while self._client.status == "running":
                try:
                    identity = await self._client.scheduler.identity(n_workers=-1)
                except OSError:
                    pass  # the client's status says whether the loss is for good
                else:
                    self._update(identity["workers"])
                # The first workers are awaited eagerly, since nothing runs until they are seen.
                pause = POLL_SECONDS if self.members else POLL_SECONDS / 4
                await asyncio.sleep(pause + POLL_SECONDS_PER_WORKER * len(self._checks))
        except Exception as error:
            if self._client.status == "running":
                self._error = ClusterError(
                    f"the scheduler at {self.address} did not list its workers ({error!r});"
                    " check that it runs the same version of distributed"
                )
        finally:
            self.settled.set()
            for check in self._checks.values():
                check.cancel()

    def _update(self, workers: dict[str, dict[str, Any]]) -> None:
        self.answered_at = time.monotonic()
        listed = {_member(address, info): info for address, info in workers.items()}
        for member in self._checks.keys() - listed.keys():
            self._checks.pop(member).cancel()
        for member in listed.keys() - self._checks.keys():
            self._checks[member] = asyncio.create_task(self._admit(member))
        self.paused = frozenset(member for member, info in listed.items() if _takes_no_tasks(info))
        self._publish(tuple(member for member in self.members if member in listed))

    def _publish(self, members: tuple[Member, ...]) -> None:
        changed = members != self.members
        self.members = members
        self.unchecked = len(self._checks) - len(members)
        if not self.unchecked:
            self.settled.set()
        if changed:
            self.on_change()

    async def _admit(self, member: Member) -> None:
        while True:
            try:
                answers = await self._client.run(eval, self._probe, {}, workers=[member.address])
                found = versions.differences(self._expected, answers[member.address])
                break
            except OSError:
                await asyncio.sleep(1)  # a worker that has died leaves the list, which cancels this
            except Exception as error:
                found = [f"it could not report its versions ({error!r})"]
                break
        if found:
            self._error = ClusterError(
                f"the worker at {member.address} does not match this process: {'; '.join(found)}."
                " Install the same versions on both, restart the workers, and run the same command again"
            )
            self.settled.set()
        else:
            self._publish((*self.members, member))


def _member(address: str, info: dict[str, Any]) -> Member:
    memory = info["memory_limit"] or 0
    return Member(address, info["local_directory"], str(info["name"]), info["nthreads"], memory)


def _takes_no_tasks(info: dict[str, Any]) -> bool:
    return info["status"] not in ("running", "init") or bool(info["metrics"].get(RETIRING))
