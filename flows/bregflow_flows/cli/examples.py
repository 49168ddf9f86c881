"""`bregflow examples`."""

from pathlib import Path
from typing import Annotated

import typer

import bregflow
from bregflow.errors import InputError


def _shipped() -> list[Path]:
    """A wheel holds them inside the package; a checkout, at its root."""
    package = Path(bregflow.__file__).parent
    folder = package / "examples" if (package / "examples").is_dir() else package.parents[1] / "examples"
    return sorted(path for path in folder.iterdir() if path.suffix in (".toml", ".py"))


def command(
    folder: Annotated[Path, typer.Argument(metavar="[FOLDER]", help="Where to put them.")] = Path("examples"),
) -> None:
    """Copy the example specs into a folder. A file that is already there is left as it is."""
    from bregflow.files.output import atomic_output

    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; name a folder for the examples")
    for source in _shipped():
        target = folder / source.name
        if target.exists() or target.is_symlink():
            print(f"{target} (already there)")
        else:
            with atomic_output(target) as draft:
                draft.write_bytes(source.read_bytes())
            print(target)
