"""The source code of a plug-in: its module, and the local modules that it imports, directly or not.

Imports are read from the text and not from `sys.modules`, so that those inside functions count, and so that
the answer does not depend on what else has been loaded.
"""

import ast
import hashlib
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from importlib import machinery, util
from pathlib import Path
from types import CodeType
from typing import Any

import bregflow

_LIBRARIES = [
    Path(folder).resolve()
    for folder in (
        *map(sysconfig.get_path, ("stdlib", "platstdlib", "purelib", "platlib")),
        *site.getsitepackages(),
        site.getusersitepackages(),
        *bregflow.__path__,
    )
]


def is_local(place: str) -> bool:
    """Whether a file or folder is the user's own, and not part of Python or of an installed package."""
    path = Path(place).resolve()
    installed = {"site-packages", "dist-packages"} & set(path.parts)
    return not installed and not any(map(path.is_relative_to, _LIBRARIES))


class _FromSource(machinery.SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)


def ignore_bytecode() -> None:
    """Import local modules from their text. A .pyc file misses an edit of equal length within its second."""

    def finder(folder: str) -> machinery.FileFinder:
        if not Path(folder).is_dir() or not is_local(folder):
            raise ImportError
        loaders: Any = (
            (machinery.ExtensionFileLoader, machinery.EXTENSION_SUFFIXES),
            (_FromSource, machinery.SOURCE_SUFFIXES),
            (machinery.SourcelessFileLoader, machinery.BYTECODE_SUFFIXES),
        )
        return machinery.FileFinder(folder, *loaders)

    sys.path_hooks.insert(0, finder)
    sys.path_importer_cache.clear()


def _imports(text: bytes, package: str) -> Iterator[str]:
    """Every name in a module's imports that may be a module."""
    for node in ast.walk(ast.parse(text)):
        with suppress(ImportError):  # a relative import that leaves its package
            match node:
                case ast.Import(names):
                    yield from (alias.name for alias in names)
                case ast.ImportFrom(module, names, level):
                    base = util.resolve_name("." * level + (module or ""), package)
                    yield from (f"{base}.{alias.name}" for alias in names)
                case ast.Call(
                    ast.Name("import_module" | "__import__") | ast.Attribute(attr="import_module"),
                    [ast.Constant(str(name)), *_],
                ):
                    yield util.resolve_name(name, package)


def _modules(name: str) -> Iterator[tuple[str, str]]:
    """The name and file of each module along a dotted name, found without running any."""
    top, *rest = name.split(".")
    with suppress(ImportError, ValueError):
        spec, name = util.find_spec(top), top
        for part in (*rest, ""):
            if spec and spec.has_location and spec.origin:
                yield name, spec.origin
            if not (spec and part and spec.submodule_search_locations):
                return
            folders, name = list(spec.submodule_search_locations), f"{name}.{part}"
            spec = machinery.PathFinder.find_spec(part, folders)
            if spec and not spec.has_location:  # a package without an __init__.py
                spec.submodule_search_locations = [str(Path(folder, part)) for folder in folders]


def source_digest(module: str) -> tuple[str, list[str]]:
    """A digest that does not depend on the folder or on line endings, and the local files that it covers.

    An installed plug-in counts with the Python files of its own package, which are alike on every machine.
    """
    texts: dict[str, bytes] = {}
    files, names, package = [], [module], module.partition(".")[0]
    for name, file in (found for each in names for found in _modules(each)):
        if name in texts:
            continue
        local, is_text = is_local(file), file.endswith(".py")
        if not local and not (is_text and name.partition(".")[0] == package):
            texts[name] = b""
            continue
        files += [file] * local
        with suppress(OSError, SyntaxError, ValueError):  # importing it says what is wrong
            texts[name] = Path(file).read_bytes()
            if is_text:
                texts[name] = texts[name].replace(b"\r\n", b"\n")
                within = name if Path(file).stem == "__init__" else name.rpartition(".")[0]
                names += set(_imports(texts[name], within)).difference(names)
    covered = sorted((name, text) for name, text in texts.items() if text)
    return hashlib.blake2b(repr(covered).encode(), digest_size=8).hexdigest(), files
