"""The pool of checkers: who gets one, when one is stopped, and what the client is then told."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

import psutil
from starlette.exceptions import HTTPException

from app.checkers.budgets import ASSURED_CPU_SECONDS, CHECKERS, CPU_SECONDS, MEGABYTES, Budget
from app.checkers.handle import Checker, Usage
from app.checkers.protocol import Provisional

logger = logging.getLogger(__name__)
Answer = TypeVar("Answer")
_Overrun = Literal["time", "memory", "lost"]

_TICK_SECONDS = 0.025
"""How often a busy checker is measured. Most actions end before the first time."""
_PATIENCE_SECONDS = 0.1
"""Once a request has waited this long for a checker, others' deep checks are cut short for it."""
_QUEUE_SECONDS = 30.0
"""A request that has waited this long for a checker is told to come back later."""
_STALLED_SECONDS = 20.0
"""A checker that has used no processor time for this long is frozen."""
_RESTART_SECONDS = 1.0
"""Between attempts to start a checker, if the system refuses."""

_NO_WAIT = contextlib.nullcontext()
"""Spares a request that finds a checker free the timer of a queue."""
_RETRY = {"Retry-After": "2"}
_ADVICE = "Send less at once, such as fewer rows, columns or trades"
_REFUSALS: dict[_Overrun, tuple[int, str, dict[str, str] | None]] = {
    "time": (413, f"reading the body takes over the limit of {CPU_SECONDS:g} s. {_ADVICE}", None),
    "memory": (413, f"reading the body takes over the limit of {MEGABYTES} MB. {_ADVICE}", None),
    "lost": (503, "the process that was checking the body was stopped. Send it again", _RETRY),
}


@dataclass(frozen=True, eq=False)
class _Ticket:
    """One action's claim on a checker."""

    budget: Budget
    arrived: float


class _Watchdog:
    """Measures a busy checker, and kills it once it is over its budget."""

    def __init__(self, checker: Checker, budget: Budget, is_due: Callable[[], bool]) -> None:
        """`is_due` says whether the deep checks should now give way."""
        self._checker, self._budget, self._is_due = checker, budget, is_due
        self._start: Usage | None = None
        """At the first look, which a quick action never pays for."""
        self._cpu_seconds, self._progressed = 0.0, time.monotonic()
        self._is_deep, self._deep_from = False, math.inf
        self.overrun: _Overrun | None = None
        """Why it killed the checker."""
        self._timer = asyncio.get_running_loop().call_later(_TICK_SECONDS, self._look)

    def begin_deep_checks(self) -> None:
        self._is_deep = True

    def stop(self) -> None:
        self._timer.cancel()

    def _look(self) -> None:
        if (usage := self._checker.usage()) is None:
            return
        if usage.cpu_seconds > self._cpu_seconds:
            self._cpu_seconds, self._progressed = usage.cpu_seconds, time.monotonic()
        self._start = self._start or usage
        self.overrun = self._judge(self._start, usage)
        if self.overrun:
            self._checker.kill()
        else:
            self._timer = asyncio.get_running_loop().call_later(_TICK_SECONDS, self._look)

    def _judge(self, start: Usage, now: Usage) -> _Overrun | None:
        if time.monotonic() > self._progressed + _STALLED_SECONDS:
            return "lost"
        if self._is_deep:
            self._deep_from = min(self._deep_from, now.cpu_seconds)
            is_late = now.cpu_seconds > self._deep_from + ASSURED_CPU_SECONDS and self._is_due()
            allowed = self._budget.deep_megabytes
        else:
            is_late, allowed = now.cpu_seconds > start.cpu_seconds + CPU_SECONDS, MEGABYTES
        if now.megabytes > start.megabytes + allowed:
            return "memory"
        return "time" if is_late else None


class Checkers:
    """Runs actions in checker processes. An action is a function of no arguments that can be
    pickled, such as a `partial` of a module's function; so must its answer be.

    A `RequestError`, `RedisError` or `HTTPException` that an action raises is raised here.
    """

    def __init__(self) -> None:
        # Last in, first out: the checker that was used last has the warmest caches.
        self._idle: asyncio.LifoQueue[Checker] = asyncio.LifoQueue()
        self._all: set[Checker] = set()
        self._shares: dict[Budget, asyncio.Semaphore] = {}
        self._waiting: dict[_Ticket, Budget | None] = {}
        """What each waits for: its budget's share of the checkers, or (None) any checker."""
        self._starting: set[asyncio.Task[None]] = set()

    async def start(self) -> None:
        """Start the checkers. It returns once the first is ready, and the rest follow."""
        await self._add_checker(may_be_cold=True)
        for _ in range(CHECKERS - 1):
            self._add_checker_soon(may_be_cold=False)

    def close(self) -> None:
        for task in self._starting:
            task.cancel()
        for checker in self._all:
            checker.close()

    async def run(self, action: Callable[[], Answer], budget: Budget) -> Answer:
        """The action's answer. Past the limit of time or memory it is a 413 that names it."""
        answer, _ = await self._perform(action, budget)
        return answer

    async def run_in_stages(
        self, action: Callable[[], Provisional[Answer]], budget: Budget
    ) -> tuple[Answer, bool]:
        """As `run`, then the deep checks: the answer, and whether those ended within the budget."""
        return await self._perform(action, budget)

    async def _perform(self, action: Callable[[], Any], budget: Budget) -> tuple[Any, bool]:
        ticket, first, last = _Ticket(budget, time.monotonic()), None, None
        async with self._share(ticket):
            checker = await self._take(ticket)
            watchdog = _Watchdog(checker, budget, lambda: self._should_give_way(ticket))
            try:
                await checker.send((action, budget.deep_megabytes))
                reply = await checker.receive()
                if reply and reply.kind == "provisional":
                    watchdog.begin_deep_checks()
                    first, reply = reply, await checker.receive()
                last = reply
                has_crashed = not (last or first or watchdog.overrun) and (
                    await checker.has_crashed()
                )
            finally:
                watchdog.stop()
                self._hand_back(checker, bool(last and not (last.is_last or watchdog.overrun)))
        if last and last.kind == "error":
            raise last.value
        if last and last.kind == "answer":
            return first.value if first and last.value is None else last.value, True
        if first:
            return first.value, False
        # A last reply that is neither an answer nor an error says that it is out of memory.
        cause = watchdog.overrun or ("memory" if last or has_crashed else "lost")
        raise HTTPException(*_REFUSALS[cause])

    def _should_give_way(self, ticket: _Ticket) -> bool:
        """Whether an action's time for deep checks is up, or another is waiting for its place."""
        now = time.monotonic()
        return now > ticket.arrived + ticket.budget.deep_seconds or any(
            wanted in (None, ticket.budget) and now > other.arrived + _PATIENCE_SECONDS
            for other, wanted in self._waiting.items()
        )

    @contextlib.asynccontextmanager
    async def _share(self, ticket: _Ticket) -> AsyncIterator[None]:
        """One of the places that bodies of this size may take."""
        share = self._shares.setdefault(ticket.budget, asyncio.Semaphore(ticket.budget.at_once))
        async with self._queueing(ticket, ticket.budget) if share.locked() else _NO_WAIT:
            await share.acquire()
        try:
            yield
        finally:
            share.release()

    async def _take(self, ticket: _Ticket) -> Checker:
        while True:
            async with self._queueing(ticket, None) if self._idle.empty() else _NO_WAIT:
                checker = await self._idle.get()
            if checker.is_alive():
                return checker
            self._hand_back(checker, is_reusable=False)

    @contextlib.asynccontextmanager
    async def _queueing(self, ticket: _Ticket, wanted: Budget | None) -> AsyncIterator[None]:
        self._waiting[ticket] = wanted
        try:
            async with asyncio.timeout(ticket.arrived + _QUEUE_SECONDS - time.monotonic()):
                yield
        except TimeoutError:
            message = "the service is busy checking other requests. Send this one again later"
            raise HTTPException(503, message, _RETRY) from None
        finally:
            del self._waiting[ticket]

    def _hand_back(self, checker: Checker, is_reusable: bool) -> None:
        if is_reusable:
            self._idle.put_nowait(checker)
            return
        checker.close()
        self._all.remove(checker)
        self._add_checker_soon(may_be_cold=checker.is_cold and not self._all)

    def _add_checker_soon(self, may_be_cold: bool) -> None:
        task = asyncio.create_task(self._retry_adding_a_checker(may_be_cold))
        self._starting.add(task)
        task.add_done_callback(self._starting.discard)

    async def _retry_adding_a_checker(self, may_be_cold: bool) -> None:
        while True:
            try:
                return await self._add_checker(may_be_cold)
            except (OSError, psutil.Error) as error:
                logger.warning("a checker process could not be started", extra={"cause": error})
                await asyncio.sleep(_RESTART_SECONDS)

    async def _add_checker(self, may_be_cold: bool) -> None:
        checker = Checker(may_be_cold)
        try:
            await checker.ready()
        except BaseException:
            checker.close()
            raise
        self._all.add(checker)
        self._idle.put_nowait(checker)
