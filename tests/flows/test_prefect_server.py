import tempfile
from types import SimpleNamespace

import psutil
import pytest

from bregflow.errors import RunError
from bregflow_flows.prefect_server import database_path


@pytest.fixture
def mount(tmp_path, monkeypatch):
    """Declare the file system of a folder. Only `tmp` is local at first."""
    table = [SimpleNamespace(mountpoint="/", fstype="nfs", opts="rw")]

    def add(name, fstype, opts="rw,errors=remount-ro"):
        (folder := tmp_path.resolve() / name).mkdir(exist_ok=True)
        table.append(SimpleNamespace(mountpoint=str(folder), fstype=fstype, opts=opts))
        return folder

    monkeypatch.setattr(psutil, "disk_partitions", lambda all: table)
    monkeypatch.setattr(tempfile, "tempdir", str(add("tmp", "tmpfs")))
    return add


@pytest.mark.parametrize("fstype", ["ext4", "apfs", "NTFS", "overlay", "fuse.unionfs"])
def test_on_a_local_disk_the_database_stays_in_prefects_home(mount, fstype):
    home = mount("home", fstype) / ".prefect"
    assert database_path(home) == home / "prefect.db"


@pytest.mark.parametrize(
    "system", [["nfs4"], ["lustre"], ["gpfs"], ["smb3"], ["fuse.sshfs"], ["NTFS", "rw,remote"]]
)
def test_each_network_home_keeps_one_private_database_on_a_local_disk(mount, tmp_path, system):
    mount("home", "autofs")
    home = mount("home", *system)
    (tmp_path / "tmp/link").symlink_to(home)
    path = database_path(home / "a")
    assert path.is_relative_to(tempfile.tempdir)
    assert path.parent.stat().st_mode & 0o077 == 0
    assert database_path(tmp_path / "tmp/link/a") == path != database_path(home / "b")


def test_a_folder_that_others_can_write_is_not_used(mount):
    home = mount("home", "nfs")
    database_path(home).parent.chmod(0o777)
    with pytest.raises(RunError, match="set PREFECT_HOME"):
        database_path(home)
