import json
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from bregflow.store import lease
from bregflow.store.lease import Lease
from bregflow.store.objects import Objects


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.setattr(lease, "_POLL_SECONDS", 0.01)
    monkeypatch.setattr(lease, "_BEAT_SECONDS", 0.01)
    return Objects(tmp_path)


@pytest.mark.parametrize("content", [json.dumps({"machine": "another", "pid": 1, "host": "far"}), "", "[1]"])
def test_a_silent_driver_on_another_machine_loses_its_turn(store, monkeypatch, caplog, content):
    monkeypatch.setattr(lease, "_SILENCE_SECONDS", 0.3)
    store.write({".driver-old": content.encode()})
    with Lease(store) as mine:
        assert store.read([".driver-old"]) == [None] != store.read([mine.key])
    assert "Another driver" in caplog.text


def test_holders_never_overlap(store):
    inside, seen = [], []

    def hold(name):
        with Lease(store):
            inside.append(name)
            time.sleep(0.02)
            seen.append(list(inside))
            inside.remove(name)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(hold, range(12)))
    assert sorted(seen) == [[name] for name in range(12)]
    assert store.children("") == []


def test_a_caller_may_decline_to_wait(store):
    with Lease(store) as mine, ThreadPoolExecutor(1) as pool:
        assert isinstance(pool.submit(Lease(store, patience=0).acquire).exception(), lease.BusyError)
        assert [key for key in store.children("") if key.startswith(".driver")] == [mine.key]


def test_one_thread_may_nest_leases(store):
    with Lease(store) as outer, Lease(store) as inner:
        assert None not in store.read([outer.key, inner.key])


def test_a_holder_that_was_taken_for_dead_queues_again(store):
    with Lease(store) as mine:
        assert not mine.acquire()
        while not mine.acquire():
            store.delete(mine.key)
            time.sleep(0.05)
