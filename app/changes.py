"""Wakes the HTTP requests that wait on a job, from one Redis subscription to all changes."""

import asyncio
import contextlib
from collections import defaultdict
from collections.abc import Iterator

from redis import RedisError
from redis.asyncio import Redis

from mcrisk.job import ENDED
from worker.keys import CHANGES, client_url

_RECHECK_SECONDS = 1.0
"""A published message can be lost, so a waiter looks for itself this often."""


class Watch:
    """One waiter's interest in one job: in each change, or only in its end."""

    def __init__(self, only_the_end: bool) -> None:
        self._only_the_end, self._changed = only_the_end, asyncio.Event()
        self.has_ended = False

    def notify(self, status: str | None) -> None:
        """The job changed and has this status. None wakes the waiter whatever it waits for."""
        self.has_ended |= status in ENDED
        if self.has_ended or status is None or not self._only_the_end:
            self._changed.set()

    async def next_change(self, seconds: float = _RECHECK_SECONDS) -> None:
        """Return at the next change, or after that long, or when it is time to look anyway."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(min(seconds, _RECHECK_SECONDS)):
                await self._changed.wait()
        self._changed.clear()


class Changes:
    """Passes each change that the store publishes to the watches of that job."""

    def __init__(self, redis_url: str) -> None:
        self._url = client_url(redis_url)
        self._watches: dict[str, set[Watch]] = defaultdict(set)
        self.closing = False
        """The server is stopping, so nobody should wait any longer."""

    def close(self) -> None:
        """Wake every waiter, so that the server can stop."""
        self.closing = True
        for watches in self._watches.values():
            for watch in watches:
                watch.notify(None)

    async def listen(self) -> None:
        """Receive changes until cancelled, subscribing again after any outage."""
        while True:
            with contextlib.suppress(RedisError, OSError):
                client = Redis.from_url(self._url, decode_responses=True)
                async with client, client.pubsub(ignore_subscribe_messages=True) as channel:
                    await channel.subscribe(CHANGES)
                    while True:
                        message = await channel.get_message(timeout=_RECHECK_SECONDS)
                        job_id, _, status = (message["data"] if message else "").partition(" ")
                        for watch in self._watches.get(job_id, ()):
                            watch.notify(status)
            await asyncio.sleep(_RECHECK_SECONDS)

    @contextlib.contextmanager
    def watching(self, job_id: str, *, only_the_end: bool) -> Iterator[Watch]:
        """A watch on the job for as long as the block lasts."""
        watch = Watch(only_the_end)
        self._watches[job_id].add(watch)
        try:
            yield watch
        finally:
            self._watches[job_id].discard(watch)
            if not self._watches[job_id]:
                del self._watches[job_id]
