"""Requests that run in this process, on threads."""

import threading

import pytest

import mcrisk
from mcrisk import runner
from mcrisk.analyses.price.plan import PricePlan
from mcrisk.kinds import KINDS
from mcrisk.schema.errors import Refusal

RUIN = {"type": "ruin", "reserve": 0, "premium_rate": 1, "claim_rate": 1}


@pytest.fixture
def threads(monkeypatch):
    """Sends even a small job's chunks to the pool, and notes the threads that compute them."""
    used, simulate = [], runner.simulate

    def noting(plan, chunk):
        used.append(threading.current_thread())
        return simulate(plan, chunk)

    monkeypatch.setattr(runner, "_SERIAL_SECONDS", 0.0)
    monkeypatch.setattr(runner, "simulate", noting)
    return used


@pytest.mark.parametrize(
    "kind", sorted(KINDS.keys() - {"cds", "calibrate", "book-price", "book-stress", "book-var"})
)
def test_one_thread_and_two_give_the_same_bits(kind, threads, bits):
    for paths in (2**14, 2**16, 2**18, 2**20):  # until there are several chunks
        threads.clear()
        request = mcrisk.example(kind) | {"simulation": {"paths": paths, "seed": 1}}
        alone = bits(mcrisk.run(kind, request, workers=1))
        if len(threads) > 1:
            break
    assert len(threads) > 1 and set(threads) == {threading.current_thread()}
    threads.clear()
    assert bits(mcrisk.run(kind, request, workers=2)) == alone
    assert threads and threading.current_thread() not in threads


def test_ctrl_c_hands_over_the_estimate_and_stops_a_thread_per_core(asian, threads, monkeypatch):
    monkeypatch.setattr(runner, "cores", lambda: 3)
    seen = []

    def interrupt(job):
        seen.append(job)
        if job.status == "running" and len(set(threads)) == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        mcrisk.run(
            "price", asian(target={"std_error": 1e-12, "max_paths": 10**9}), on_progress=interrupt
        )
    assert seen[-1].status == "cancelled" and seen[-1].result == seen[-2].result != {}
    assert not any(thread.is_alive() for thread in threads)


@pytest.mark.parametrize(
    ("kind", "request_", "options", "field"),
    [
        ("prise", {}, {}, "kind"),
        ("cds", {"rate": {1, 2}}, {}, "body"),
        ("cds", {}, {"workers": 0}, "workers"),
        ("tail", {"event": RUIN | {"claim": {"type": "poisson", "mean": 1e11}}}, {}, "event.claim"),
        ("var", {}, {"history_options": {"decimals": "comma"}}, "decimals"),
    ],
)
def test_a_bad_argument_is_named(kind, request_, options, field):
    with pytest.raises(mcrisk.RequestError) as refusal:
        mcrisk.run(kind, request_, **options)
    assert [error.field for error in refusal.value.errors] == [field]


def test_a_refusal_by_a_pilot_names_its_field(asian, monkeypatch):
    def refuse(request):
        raise Refusal("is too long", "product", "maturity")

    monkeypatch.setattr(PricePlan, "make", refuse)
    with pytest.raises(mcrisk.RequestError, match=r"product\.maturity: is too long"):
        mcrisk.run("price", asian())
