import os
import subprocess
import sys

import pytest

KERNEL = """
from bregflow.compiler import kernel

@kernel
def twice(x):
    return 2 * x
"""
RUN = """
import importlib.util, sys
spec = importlib.util.spec_from_file_location("bregflow.sample", sys.argv[1])
module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(module)
print(module.twice(21))
"""


@pytest.mark.parametrize("writable", ["installation", "home", "temporary"])
def test_a_kernel_compiles_once_and_says_so_wherever_it_can_be_cached(tmp_path, writable):
    for name in ("installation", "temporary"):
        (tmp_path / name).mkdir()
    source = tmp_path / "installation" / "sample.py"
    source.write_text(KERNEL)
    # A file in a folder's place stops root too, which permissions would not.
    if writable != "installation":
        (source.parent / "__pycache__").touch()
    if writable == "temporary":
        (tmp_path / "home").touch()
    environment = {k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    environment |= {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path / "temporary")}
    command = [sys.executable, "-c", RUN, str(source)]
    first, second = (
        subprocess.run(command, env=environment, capture_output=True, text=True) for _ in range(2)
    )
    assert (first.stdout, second.stdout) == ("42\n", "42\n")
    assert "compiling" in first.stderr
    assert second.stderr == ""
    assert list((tmp_path / writable).rglob("*.nbi"))
