"""The files that need an engine or a cluster, against their schemas and each other."""

import base64
import os
import re
import tomllib

import kubernetes_validate
import pathspec
import pytest
import yaml
from dask_jobqueue.slurm import SLURMJob

from bregflow.execution.cluster.settings import read_cluster
from bregflow_flows.schedules.timetable import read_timetable
from tests.deploy import live
from tests.deploy.live import DEPLOY

KUBERNETES = DEPLOY / "kubernetes"
SERVICES = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
LISTED = yaml.safe_load((KUBERNETES / "kustomization.yaml").read_text())["resources"]
RESOURCES = [one for name in LISTED for one in yaml.safe_load_all((KUBERNETES / name).read_text())]
PODS = {
    one["metadata"]["name"]: one["spec"]["template"]["spec"]
    for one in RESOURCES
    if "apps" in one["apiVersion"]
}
MAPS = {one["metadata"]["name"]: one["data"] for one in RESOURCES if one["kind"] == "ConfigMap"}
# The first with sidecar containers switched on, and the newest that the schemas cover.
VERSIONS = ["1.29", kubernetes_validate.utils.latest_version()]


def succeeds(*command, **options):
    done = live.run(*command, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def stand_in(folder, name, script):
    (folder / name).write_text(f"#!/bin/sh\n{script}\n")
    (folder / name).chmod(0o755)
    return f"{folder}{os.pathsep}{os.environ['PATH']}"


def test_the_dockerfile_passes_its_linter_and_ends_as_a_user():
    succeeds("hadolint", DEPLOY / "Dockerfile")
    last_stage = (DEPLOY / "Dockerfile").read_text().rpartition("\nFROM ")[2]
    assert int(re.findall(r"^USER (\d+)", last_stage, re.MULTILINE)[-1]) > 0


def test_the_image_is_given_what_the_wheel_is_built_from():
    ignored = (DEPLOY.parent / ".dockerignore").read_text().splitlines()
    project = tomllib.loads((DEPLOY.parent / "pyproject.toml").read_text())
    wheel = project["tool"]["hatch"]["build"]["targets"]["wheel"]
    needed = [*wheel["packages"], *wheel["force-include"], project["project"]["readme"], "constraints.txt"]
    assert {f"!{path.partition('/')[0]}" for path in needed} <= set(ignored)


def test_no_source_file_is_ignored_since_the_wheel_and_the_linter_would_leave_it_out():
    root = DEPLOY.parent
    ignored = pathspec.GitIgnoreSpec.from_lines((root / ".gitignore").read_text().splitlines())
    sources = [path for folder in ("pipeline", "flows", "tests") for path in (root / folder).rglob("*.py")]
    assert len(sources) > 100
    assert [path for path in sources if ignored.match_file(path.relative_to(root))] == []


def test_the_compose_file_fits_the_compose_specification():
    succeeds("check-jsonschema", "--builtin-schema", "vendor.compose-spec", DEPLOY / "compose.yaml")


def test_compose_publishes_on_loopback_and_has_no_secret_of_its_own():
    for service in SERVICES.values():
        assert all(port.startswith("${BREGFLOW_BIND:-127.0.0.1}:") for port in service.get("ports", []))
        for name, value in service["environment"].items():
            if re.search("PASSWORD|AUTH|TOKEN|SECRET", name):
                assert value is None or re.fullmatch(r"\$\{\w+:\?.*\}", value)


@pytest.mark.parametrize("version", VERSIONS)
def test_every_manifest_fits_the_schema_of_kubernetes(version):
    assert {*LISTED, "kustomization.yaml"} == {path.name for path in KUBERNETES.glob("*.yaml")}
    for resource in RESOURCES:
        kubernetes_validate.validate(resource, version, strict=True)


@pytest.mark.parametrize("name", ["prefect", "scheduler", "worker", "flows", "dashboard"])
def test_a_pod_runs_what_compose_does(name):
    """So the rehearsal of the compose file speaks for the manifests too."""
    pod, service = PODS[name], SERVICES[name]
    (container,) = pod["containers"]
    assert [word for word in container["args"] if "memory" not in word] == [
        word for word in service["command"] if "memory" not in word
    ]
    variables = {entry["name"]: entry.get("value") for entry in container.get("env", [])}
    for source in container.get("envFrom", []):
        variables |= MAPS[source["configMapRef"]["name"]] if "configMapRef" in source else {}
    expected = {
        key: None if "${" in value else value for key, value in service["environment"].items() if value
    }
    assert variables == {
        key: "127.0.0.1" if value == "postgres" else value for key, value in expected.items()
    }
    volumes = {volume["name"]: volume for volume in pod["volumes"]}
    mounted = {item["path"] for item in volumes["tls"]["secret"]["items"]}
    assert mounted == set(re.findall(r"/run/secrets/([\w.]+)", str([container["args"], variables])))
    assert mounted <= set(service["secrets"])
    assert {mount["name"] for mount in container["volumeMounts"]} <= set(volumes)
    assert pod["securityContext"]["runAsNonRoot"]


def test_the_schedules_of_the_manifests_are_valid(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "schedules.toml").write_text(MAPS["schedules"]["schedules.toml"])
    assert len(read_timetable(tmp_path / "schedules.toml", None, "tls://scheduler:8786")) == 3


def test_apply_pipes_every_secret_that_the_pods_read(tmp_path):
    secrets = live.make_secrets()
    record = f'echo "$@" >> {tmp_path}/arguments; case "$*" in *" -") cat >> {tmp_path}/input;; esac'
    succeeds(KUBERNETES / "apply.sh", PATH=stand_in(tmp_path, "kubectl", record), **secrets)
    secret = yaml.safe_load((tmp_path / "input").read_text())
    kubernetes_validate.validate(secret, VERSIONS[0], strict=True)
    assert {key: base64.b64decode(value).decode() for key, value in secret["data"].items()} == secrets
    assert set(re.findall(r"key: (BREGFLOW_\w+)", yaml.safe_dump(PODS))) == set(secrets)
    assert secrets["BREGFLOW_DASHBOARD_TOKEN"] not in (tmp_path / "arguments").read_text()


def test_the_flows_pod_says_what_to_do_about_a_volume_that_it_cannot_write_to(tmp_path):
    (check,) = PODS["flows"]["initContainers"]
    *shell, script = check["command"]
    succeeds(*shell, script.replace("/data", str(tmp_path)))
    refused = live.run(*shell, script.replace("/data", str(tmp_path / "absent")))
    assert refused.returncode == 1
    assert (KUBERNETES / refused.stdout.split()[-1]).is_file()


@pytest.mark.parametrize("status", [0, 1])
def test_the_volume_is_given_to_the_pods_user_and_the_namespace_is_restricted_again(tmp_path, status):
    record = f'echo "$@" >> {tmp_path}/calls\n'
    record += f'case "$*" in *" -") cat > {tmp_path}/pod;; *" wait "*) exit {status};; esac'
    done = live.run(KUBERNETES / "own-volume.sh", PATH=stand_in(tmp_path, "kubectl", record))
    assert done.returncode == status
    pod, user = yaml.safe_load((tmp_path / "pod").read_text()), PODS["flows"]["securityContext"]["runAsUser"]
    kubernetes_validate.validate(pod, VERSIONS[0], strict=True)
    assert pod["spec"]["containers"][0]["command"] == ["chown", f"{user}:{user}", "/data"]
    assert re.findall(r"enforce=(\w+)", (tmp_path / "calls").read_text()) == ["baseline", "restricted"]


def test_the_slurm_file_gives_a_job_script():
    queue = read_cluster(DEPLOY / "slurm/cluster.toml").slurm
    script = SLURMJob("tls://127.0.0.1:1", **queue.model_dump(exclude={"jobs"})).job_script()
    assert "#SBATCH --cpus-per-task=16" in script
    assert "#SBATCH -t 04:00:00" in script


@pytest.mark.parametrize(("url", "last"), [("", "--untracked"), ("https://prefect/api", "c.toml")])
def test_the_slurm_driver_tracks_only_with_a_server(tmp_path, url, last):
    path = stand_in(tmp_path, "bregflow", 'printf "%s\\n" "$@"')
    script = DEPLOY / "slurm/driver.sbatch"
    words = succeeds("bash", script, "a b.toml", "s", "c.toml", PATH=path, PREFECT_API_URL=url).splitlines()
    assert words[:6] == ["run", "a b.toml", "--store", "s", "--scheduler", "c.toml"]
    assert words[-1] == last
