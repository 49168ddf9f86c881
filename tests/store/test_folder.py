"""NFS's stale handles, as injected errors."""

import errno
import itertools
import os
from pathlib import Path

import pytest
import zarr

from bregflow.store import folder
from bregflow.store.lease import Lease
from bregflow.store.objects import Objects, StoreError


@pytest.fixture
def go_stale(tmp_path, monkeypatch):
    """From the call on, that method of paths in the store fails whenever `pattern` next gives True."""
    monkeypatch.setattr(folder, "_STALE_PAUSES", (0, 0))

    def go_stale(name, pattern):
        method, stale = getattr(Path, name), iter(pattern)

        def flaky(path, *arguments, **options):
            own = name == "unlink" and path.suffix == folder.DRAFT  # which no other machine touches
            if path.is_relative_to(tmp_path) and not own and next(stale, False):
                raise OSError(errno.ESTALE, os.strerror(errno.ESTALE))
            return method(path, *arguments, **options)

        monkeypatch.setattr(Path, name, flaky)
        return stale

    return go_stale


@pytest.mark.parametrize("failure", range(3))
@pytest.mark.parametrize("name", ["read_bytes", "iterdir", "stat", "replace", "unlink"])
def test_a_stale_handle_is_looked_up_again(tmp_path, go_stale, name, failure):
    store = Objects(tmp_path)
    unused = go_stale(name, [False] * failure + [True, True])
    for key in ("a/1", "a/2", "a/3"):
        store.write({key: b"old"})
        store.write_new(key, b"ignored")
        assert (store.read([key]), store.sizes("a")) == ([b"old"], {key: 3})
        assert store.children("a") == [key[2:]]
        store.delete(key)
    assert store.children("a") == list(unused) == []


def test_a_lease_that_is_replaced_while_it_is_read_is_still_seen(tmp_path, go_stale):
    with Lease(store := Objects(tmp_path)) as lease:
        go_stale("read_bytes", [True])
        assert store.read([lease.key]) != [None]


def test_so_is_an_array(tmp_path, go_stale):
    zarr.create_array(Objects(tmp_path).zarr, shape=(1,), dtype=int)[:] = 7
    unused = go_stale("read_bytes", [True, False, True])
    assert zarr.open_array(Objects(tmp_path).zarr, mode="r", zarr_format=3)[0] == 7
    assert not list(unused)


def test_a_handle_that_stays_stale_is_an_error_and_not_an_absent_key(tmp_path, go_stale):
    go_stale("read_bytes", itertools.repeat(True))
    with pytest.raises(StoreError, match="Stale"):
        Objects(tmp_path).read(["key"])
