"""The API checks requests while its fork server is still warming up."""

import signal

import psutil

from tests.support.faults import have_ended, signal_all
from tests.support.service import eventually, serving_api


def test_the_first_checker_is_replaced_without_waiting_for_the_others(tmp_path, empty_store, asian):
    # With no kernel in the cache, warming up takes many seconds.
    with serving_api(tmp_path / "log", empty_store, MCRISK_CACHE_DIR=str(tmp_path)) as api:
        cold, warming = sorted(
            psutil.Process(api.process.pid).children(), key=lambda server: not server.children()
        )
        warming.suspend()
        (first,) = cold.children()
        signal_all(signal.SIGKILL, first)
        eventually(lambda: have_ended(first))
        assert api.client.post("/v1/price", json=asian()).status_code == 202
        assert not warming.children()
