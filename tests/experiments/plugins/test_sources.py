import os
import py_compile
import sys

from bregflow.experiments.plugins import calls
from bregflow.experiments.plugins.host import Host
from bregflow.experiments.plugins.sources import source_digest

FILES = {
    "own_top.py": "import numpy, own_plain\nfrom own_package import inner\ndef f():\n    import own_late\n",
    "own_plain.py": "import own_top, importlib\nimportlib.import_module('own_named')\n",
    "own_late.py": "import own_space.deep.leaf, own_absent\n",
    "own_named.py": "a = 1\n",
    "own_package/__init__.py": "from .sibling import *\n",
    "own_package/inner.py": "from . import cousin\n",
    "own_package/sibling.py": "a = 1\n",
    "own_package/cousin.py": "",
    "own_space/deep/leaf.py": "a = 1\n",
}


def write(folder, newline="\n"):
    for name, text in (FILES | {"own_unused.py": ""}).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, newline=newline)


def test_the_digest_covers_exactly_the_local_modules_that_are_imported(tmp_path, monkeypatch):
    write(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    digest, files = source_digest("own_top")
    assert sorted(files) == sorted(str(tmp_path / name) for name in FILES)
    assert not [name for name in sys.modules if name.startswith("own_")]
    (tmp_path / "own_unused.py").write_text("a = 2")
    assert source_digest("own_top")[0] == digest
    seen = {digest}
    for name, text in FILES.items():
        (tmp_path / name).write_text(text + "b = 2\n")
        seen.add(source_digest("own_top")[0])
    assert len(seen) == len(FILES) + 1


def test_a_copy_elsewhere_with_other_line_endings_has_the_same_digest(tmp_path, monkeypatch):
    digests = set()
    for name, newline in {"unix": "\n", "windows": "\r\n"}.items():
        write(tmp_path / name, newline)
        monkeypatch.syspath_prepend(tmp_path / name)
        digests.add(source_digest("own_top")[0])
    assert len(digests) == 1


def test_stale_bytecode_is_not_run_under_the_digest_of_the_new_text(tmp_path):
    file = tmp_path / "own_draw.py"
    file.write_text("def values(k, rng):\n    return [1]\n")
    py_compile.compile(str(file))
    then = file.stat().st_mtime_ns
    file.write_text("def values(k, rng):\n    return [2]\n")
    os.utime(file, ns=(then, then))
    host = Host([str(tmp_path)])
    try:
        host.load("own_draw:values")
        assert host.call(600, calls.draw_values, "own_draw:values", 1, None, "signed") == [2]
    finally:
        host.close()
