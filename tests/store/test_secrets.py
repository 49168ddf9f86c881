import pytest

import bregflow
from bregflow.store.objects import Objects
from bregflow.store.secrets import redact

SPEC = {"problem": {"n": 32, "delta": 0.5, "rho": 0.1}}


@pytest.mark.parametrize(
    "url", ["memory://me:hunter2@run", "memory://me:a/hunter2@run", "memory://run?sig=hunter2"]
)
def test_a_url_with_a_credential_is_refused_without_being_repeated(url):
    with pytest.raises(bregflow.InputError, match="in the environment") as refusal:
        bregflow.open_run(url)
    assert "hunter2" not in str(refusal.value)


def test_so_is_a_schedulers_address(tmp_path):
    with pytest.raises(bregflow.InputError, match=r"tcp://\*\*\*@127.0.0.1"):
        bregflow.run(SPEC, tmp_path, scheduler="me:hunter2@127.0.0.1:1")


@pytest.mark.parametrize("url", ["abfs://runs@account.example/run.zarr", "hdfs://example:8020/a@b/run.zarr"])
def test_names_and_ports_are_not_credentials(url):
    assert Objects(url).name == redact(url) == url


def test_the_environments_secrets_are_taken_out_of_messages(monkeypatch):
    monkeypatch.setenv("AWS_SESSION_TOKEN", "correct horse")
    monkeypatch.setenv("USE_TOKEN", "true")
    assert redact("true: correct horse was refused") == "true: *** was refused"
