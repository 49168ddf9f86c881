import importlib
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numba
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
    assert list((tmp_path / writable).rglob("*.nbc"))


CALLEE = """
from bregflow.compiler import kernel

OFFSET = 0

@kernel
def scaled(x):
    return 2 * x + OFFSET
"""
CALLER = """
from bregflow.compiler import kernel
from callee import scaled

@kernel
def outer(x):
    return scaled(x)
"""


@pytest.fixture
def kernels(tmp_path, monkeypatch):
    """Imports a kernel that calls one in another file anew, as a new process would."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (tmp_path / "callee.py").write_text(CALLEE)
    (tmp_path / "caller.py").write_text(CALLER)

    def load():
        for name in ("caller", "callee"):
            sys.modules.pop(name, None)
        return importlib.import_module("caller").outer

    return load


def hits(kernel):
    return sum(kernel.stats.cache_hits.values())


@pytest.mark.parametrize(("old", "new", "answer"), [("2 * x", "3 * x", 63), ("OFFSET = 0", "OFFSET = 1", 43)])
def test_a_change_to_a_kernel_in_another_file_reaches_its_caller(kernels, tmp_path, old, new, answer):
    running = kernels()
    assert kernels()(21) == 42
    assert (again := kernels())(21) == 42
    assert hits(again) == 1
    (tmp_path / "callee.py").write_text(CALLEE.replace(old, new))
    # A process that began before the upgrade must not leave its old code under the new source.
    assert running(21.0) == 42
    assert (kernels()(21), kernels()(21.0)) == (answer, answer)
    assert len(list(tmp_path.rglob("caller.*.nbc"))) == 2


def test_a_damaged_file_is_compiled_again(kernels, tmp_path):
    kernels()(21)
    for file in tmp_path.rglob("*.nbc"):
        file.write_bytes(file.read_bytes()[:-100])
    assert (again := kernels())(21) == 42
    assert hits(again) == 0


def test_writers_at_once_never_get_each_others_code(kernels):
    keys = [(signature, processor) for signature in ("float32", "float64") for processor in range(8)]
    files = [kernels()._cache._cache_file for _ in keys]
    with ThreadPoolExecutor(len(keys)) as pool:
        list(pool.map(lambda cache, key: [cache.save(key, key) for _ in range(20)], files, keys))
    assert [files[0].load(key) for key in keys] == keys


def test_another_processor_does_not_load_this_ones_code(kernels, tmp_path):
    kernels()(21)
    command = [
        sys.executable,
        "-c",
        "from caller import outer; print(outer(21), len(outer.stats.cache_hits))",
    ]
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | {
        "NUMBA_CPU_NAME": "generic"
    }
    assert subprocess.check_output(command, cwd=tmp_path, env=environment, text=True) == "42 0\n"
    assert len(list(tmp_path.rglob("caller.*.nbc"))) == 2


def test_other_libraries_still_compile_functions_that_have_no_module():
    code = "import bregflow.compiler, numba; print(numba.njit(eval('lambda x: x + 1', {}))(1))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("2\n", "")
