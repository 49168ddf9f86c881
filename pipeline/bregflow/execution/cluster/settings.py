"""Where the work goes: a scheduler's address, or a TOML file that describes a cluster."""

import os
import re
from pathlib import Path
from typing import Any, Self

from dask.utils import parse_bytes, parse_timedelta
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from bregflow.errors import InputError
from bregflow.experiments.spec.toml import read_toml
from bregflow.experiments.spec.validation import Section, explain
from bregflow.store.secrets import redact, refuse_credentials

# How long to go on with no worker. Workers restart in seconds, but a job can sit in a queue overnight.
WAIT_SECONDS, _QUEUE_WAIT_SECONDS = 600.0, 86_400.0


class Tls(Section):
    """Paths of PEM files. `cert` may hold the key too."""

    ca_file: str
    cert: str
    key: str | None = None


class Queue(BaseModel):
    """`[slurm]` or `[pbs]`. Other keys go to dask-jobqueue as they are."""

    model_config = ConfigDict(extra="allow")

    jobs: int = Field(1, ge=1, strict=True)
    cores: int = Field(ge=1, strict=True)
    memory: str

    @field_validator("memory")
    @classmethod
    def _check_memory(cls, text: str) -> str:
        parse_bytes(text)
        return text


class ClusterFile(Section):
    scheduler: str | None = None
    slurm: Queue | None = None
    pbs: Queue | None = None
    kubernetes: dict[str, Any] | None = None
    tls: Tls | None = None
    wait: float | None = Field(default=None, gt=0)

    @field_validator("wait", mode="before")
    @classmethod
    def _parse_duration(cls, text: Any) -> Any:
        try:
            return parse_timedelta(text) if isinstance(text, str) else text
        except (KeyError, ValueError, IndexError):
            raise ValueError(f'{text!r} is not a duration such as "10 minutes"') from None

    @model_validator(mode="after")
    def _check_one_place(self) -> Self:
        if sum(place is not None for place in (self.scheduler, self.slurm, self.pbs, self.kubernetes)) != 1:
            raise ValueError("give exactly one of scheduler, [slurm], [pbs] and [kubernetes]")
        if self.kubernetes is not None:
            if not self.kubernetes.keys() & {"image", "custom_cluster_spec"}:
                raise ValueError("[kubernetes] needs an image that has bregflow, or a custom_cluster_spec")
            if self.tls:
                raise ValueError("[tls] does not apply to [kubernetes], which is reached through its API")
        return self

    @property
    def queue(self) -> Queue | None:
        return self.slurm or self.pbs

    @property
    def wait_seconds(self) -> float:
        return self.wait or (_QUEUE_WAIT_SECONDS if self.queue else WAIT_SECONDS)


def read_cluster(scheduler: str | os.PathLike[str]) -> ClusterFile:
    """Check an address, or read the file that a name ending in .toml stands for. Nothing is contacted."""
    text = os.fspath(scheduler)
    cluster = _read(Path(text)) if text.lower().endswith(".toml") else ClusterFile(scheduler=text)
    if cluster.scheduler is not None:
        refuse_credentials(cluster.scheduler if "://" in cluster.scheduler else f"tcp://{cluster.scheduler}")
        if cluster.tls and not cluster.scheduler.startswith("tls://"):
            raise InputError(f"{text} has [tls], so its scheduler's address must start with tls://")
    return cluster


def _read(path: Path) -> ClusterFile:
    table = read_toml(path)
    try:
        cluster = ClusterFile.model_validate(table)
    except ValidationError as error:
        raise InputError(redact(f"{path}: {explain(error, table)}")) from None
    resolved: dict[str, Any] = {"scheduler": cluster.scheduler and _expanded(cluster.scheduler, path)}
    if cluster.tls:
        resolved["tls"] = Tls(**{key: _file(name, key, path) for key, name in cluster.tls if name})
    if isinstance(custom := (cluster.kubernetes or {}).get("custom_cluster_spec"), str):
        custom = _file(custom, "custom_cluster_spec", path)
        resolved["kubernetes"] = {**(cluster.kubernetes or {}), "custom_cluster_spec": custom}
    return cluster.model_copy(update=resolved)


def _expanded(text: str, origin: Path) -> str:
    if unset := [name for name in re.findall(r"\$\{?(\w+)", text) if name not in os.environ]:
        raise InputError(f"{origin} uses ${unset[0]}, which is not set")
    return os.path.expandvars(text)


def _file(name: str, key: str, origin: Path) -> str:
    if "\n" in (name := _expanded(name, origin)):
        raise InputError(f"{origin}: {key} must be the path of a file, not its contents")
    path = (origin.parent / Path(name).expanduser()).absolute()
    if not path.is_file():
        raise InputError(f"{origin}: {key} is {path}, and there is no such file")
    return str(path)
