import importlib
import os
from urllib.request import proxy_bypass_environment

import pytest

import bregflow_flows


@pytest.mark.parametrize(
    ("given", "bypassed"),
    [
        ({}, []),
        ({"no_proxy": ""}, []),
        ({"NO_PROXY": "lab.example, .org"}, ["lab.example", "s3.example.org"]),
        ({"no_proxy": "lab.example", "NO_PROXY": ".org"}, ["lab.example"]),
        ({"no_proxy": "*"}, ["lab.example", "s3.example.org"]),
    ],
)
@pytest.mark.parametrize("name", ["http_proxy", "HTTPS_PROXY", "ALL_PROXY"])
def test_only_loopback_is_added_to_what_bypasses_a_proxy(monkeypatch, name, given, bypassed):
    monkeypatch.setattr(os, "environ", {name: "http://proxy.example"} | given)
    importlib.reload(bregflow_flows)
    hosts = ["127.0.0.1:4200", "localhost", "lab.example", "s3.example.org"]
    assert list(filter(proxy_bypass_environment, hosts)) == hosts[:2] + bypassed
    assert os.environ[name] == "http://proxy.example"
