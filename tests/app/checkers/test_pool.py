"""The pool of checkers, with actions that misbehave in each way."""

import asyncio
import gc
import itertools
import os
import signal
import sys
from functools import partial

import psutil
import pytest
from starlette.exceptions import HTTPException

from app.checkers import pool
from app.checkers.budgets import CHECKERS, MEGABYTES, SMALL, UPLOAD, Budget
from app.checkers.protocol import Provisional
from mcrisk import RequestError
from mcrisk.schema.decoding import decode_json
from tests.support.faults import have_ended
from tests.support.service import eventually

SPIN = partial(sum, itertools.repeat(1))  # in C, where no signal handler could stop it
PATIENT = Budget(at_once=CHECKERS, deep_seconds=1000, deep_megabytes=100)


def in_stages(deep_checks):
    return partial(Provisional, "accepted", deep_checks)


@pytest.fixture(scope="module")
def runner():
    with asyncio.Runner() as started:
        yield started


@pytest.fixture(scope="module")
def checkers(runner):
    started = pool.Checkers()
    runner.run(started.start())
    while len(started._all) < CHECKERS:
        runner.run(asyncio.sleep(0.05))
    yield started
    started.close()


def refusal(runner, work):
    with pytest.raises(HTTPException) as caught:
        runner.run(work)
    return caught.value.status_code, caught.value.detail


def test_a_checker_is_used_again_after_an_answer_or_a_refusal(runner, checkers):
    first = runner.run(checkers.run(os.getpid, SMALL))
    with pytest.raises(RequestError, match="not JSON"):
        runner.run(checkers.run(partial(decode_json, b"{"), SMALL))
    with pytest.raises(RuntimeError, match="ZeroDivisionError"):
        runner.run(checkers.run(partial(divmod, 1, 0), SMALL))
    assert runner.run(checkers.run(os.getpid, SMALL)) == first != os.getpid()


def test_deep_checks_that_end_in_time_confirm_or_overturn_the_answer(runner, checkers):
    assert runner.run(checkers.run_in_stages(in_stages(gc.enable), SMALL)) == ("accepted", True)
    assert runner.run(checkers.run_in_stages(in_stages(int), SMALL)) == (0, True)
    with pytest.raises(RequestError):
        runner.run(checkers.run_in_stages(in_stages(partial(decode_json, b"{")), SMALL))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux refuses a single allocation")
def test_no_allocation_passes_the_limit(runner, checkers):
    assert runner.run(checkers.run(partial(eval, "len(bytearray(50 << 20))"), UPLOAD)) == 50 << 20
    status, detail = refusal(runner, checkers.run(partial(bytearray, MEGABYTES + 9 << 20), UPLOAD))
    assert status == 413 and f"limit of {MEGABYTES} MB" in detail
    greedy = in_stages(partial(bytearray, PATIENT.deep_megabytes + 9 << 20))
    assert runner.run(checkers.run_in_stages(greedy, PATIENT)) == ("accepted", False)


def test_endless_work_is_stopped(runner, checkers, monkeypatch):
    monkeypatch.setattr(pool, "CPU_SECONDS", 0.1)
    status, detail = refusal(runner, checkers.run(SPIN, UPLOAD))
    assert status == 413 and "limit of 8 s" in detail
    hasty = Budget(at_once=1, deep_seconds=0, deep_megabytes=100)
    assert runner.run(checkers.run_in_stages(in_stages(SPIN), hasty)) == ("accepted", False)


def test_deep_checks_give_way_to_a_request_that_waits(runner, checkers):
    async def crowd():
        work = [checkers.run_in_stages(in_stages(SPIN), PATIENT) for _ in range(CHECKERS)]
        tasks = [asyncio.create_task(each) for each in work]
        await asyncio.sleep(0)
        answer = await checkers.run(partial(abs, -3), SMALL)
        ended = [task.result() for task in tasks if task.done()]
        for task in tasks:
            task.cancel()
        return answer, ended

    answer, ended = runner.run(crowd())
    assert answer == 3 and set(ended) == {("accepted", False)}


def test_a_checker_that_crashes_is_killed_or_freezes_is_replaced(runner, checkers, monkeypatch):
    monkeypatch.setattr(pool, "_STALLED_SECONDS", 1.0)
    frozen, killed = (partial(signal.raise_signal, s) for s in (signal.SIGSTOP, signal.SIGKILL))
    assert refusal(runner, checkers.run(frozen, SMALL))[0] == 503
    monkeypatch.undo()
    assert refusal(runner, checkers.run(killed, SMALL))[0] == 503
    assert refusal(runner, checkers.run(os.abort, SMALL))[0] == 413  # as when memory runs out

    idle = psutil.Process(runner.run(checkers.run(os.getpid, SMALL)))
    idle.kill()
    idle.wait(60)
    assert runner.run(checkers.run(os.getpid, SMALL)) != idle.pid


def test_a_fork_server_that_dies_is_started_again(runner, checkers, monkeypatch):
    monkeypatch.setattr(pool, "_QUEUE_SECONDS", 600)  # the new one warms up first
    first = psutil.Process(runner.run(checkers.run(os.getppid, SMALL)))
    forks = first.children()
    for process in (first, *forks):
        process.kill()
    eventually(lambda: have_ended(first, *forks))
    assert runner.run(checkers.run(os.getppid, PATIENT)) != first.pid
