"""Stores on moto's S3: names that look like patterns, and a server that refuses."""

import json
import uuid

import boto3
import pytest
import zarr
from zarr.core.sync import sync

import bregflow
from bregflow.store.objects import Objects, StoreError

pytestmark = pytest.mark.xdist_group("s3")

KEYS = {"a/b/c": b"1", "a/bc": b"22", "d": b"333"}


def test_s3_lists_afresh_and_writes_a_new_key_once(s3):
    store = Objects(s3.url())
    assert store.children("") == store.children("a") == []
    for content in (b"first", b"second"):
        store.write_new("a/b/c", content)
    store.write({"a/bc": b"1"})
    assert (store.children(""), store.children("a")) == (["a"], ["b", "bc"])
    assert store.read(["a/b/c"]) == [b"first"]
    store.delete("a/b")
    assert store.sizes("a") == {"a/bc": 1}


@pytest.mark.parametrize("place", ["s3://runs", "memory://runs"])
@pytest.mark.parametrize("name", ["run[1]", "run*", "**", "run?", "[r]un1 #+%41é"])
def test_a_name_is_never_a_pattern(s3, place, name):
    parent = f"{place}/{uuid.uuid4().hex}"
    store, neighbour = Objects(f"{parent}/{name}"), Objects(f"{parent}/run1")
    neighbour.write(KEYS)
    assert (store.children(""), store.sizes(""), store.read(["d"])) == ([], {}, [None])
    for delete, left in [
        (lambda: store.delete("a/b"), ["a/bc", "d"]),
        (lambda: store.delete("*"), list(KEYS)),
        (lambda: store.delete("d"), ["a/b/c", "a/bc"]),
        (lambda: sync(store.zarr.delete("d")), ["a/b/c", "a/bc"]),
        (lambda: zarr.create_group(store.zarr, path="a", overwrite=True), ["a/zarr.json", "d", "zarr.json"]),
        (lambda: sync(store.zarr.clear()), []),
    ]:
        store.write(KEYS)
        delete()
        assert sorted(store.sizes("")) == left
    assert neighbour.read(KEYS) == list(KEYS.values())


def test_a_run_leaves_the_store_that_its_name_would_match(s3):
    spec, parent = {"trials": 1, "problem": {"n": 16, "delta": 0.5, "rho": 0.1}}, s3.url()
    (neighbour := Objects(f"{parent}/run1.zarr")).write({"tables/cells/zarr.json": b"{}"})
    run = bregflow.run(spec, f"{parent}/run[1].zarr", workers=0)
    assert run.ledger.store.children("") == ["blocks", "plan", "summary", "tables", "zarr.json"]
    assert neighbour.sizes("") == {"tables/cells/zarr.json": 2}


def test_a_delete_that_is_refused_is_an_error(s3):
    client = boto3.Session().client("s3")
    client.create_bucket(Bucket="kept")
    (store := Objects("s3://kept/run.zarr")).write(KEYS)
    rule = {
        "Effect": "Deny",
        "Principal": "*",
        "Action": "s3:DeleteObject",
        "Resource": "arn:aws:s3:::kept/*",
    }
    client.put_bucket_policy(Bucket="kept", Policy=json.dumps({"Version": "2012-10-17", "Statement": [rule]}))
    with pytest.raises(StoreError, match=r"cannot delete from s3://kept/run.zarr: (Access Denied|Forbidden)"):
        store.delete("a")
    with pytest.raises(PermissionError):
        sync(store.zarr.delete_dir("a"))
    assert len(store.sizes("")) == 3
