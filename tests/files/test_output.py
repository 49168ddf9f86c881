import errno

import pytest

from bregflow.errors import InputError, RunError
from bregflow.files.output import atomic_output, check_target


@pytest.mark.parametrize("alias", ["itself", "dots", "symlink", "hardlink", "linked folder"])
def test_an_input_is_refused_as_output_under_any_name(table, tmp_path, alias):
    source, out = table("1\n"), tmp_path / "out.csv"
    if alias == "symlink":
        out.symlink_to(source)
    elif alias == "hardlink":
        out.hardlink_to(source)
    elif alias == "linked folder":
        (tmp_path / "link").symlink_to(tmp_path)
        out = tmp_path / "link" / source.name
    else:
        out = source if alias == "itself" else tmp_path / "absent" / ".." / source.name
    with pytest.raises(InputError, match="is the input"):
        check_target(out, [source])


def test_a_store_is_not_written_into_or_over_another(tmp_path):
    inner = tmp_path / "outer.zarr" / "inner.zarr"
    inner.mkdir(parents=True)
    for out, source in [(inner / "x.npy", inner), (inner.parent, inner)]:
        with pytest.raises(InputError, match="overlaps"):
            check_target(out, [source])


def test_a_folder_of_other_things_is_never_replaced(tmp_path):
    (tmp_path / "mine.zarr").mkdir()
    (tmp_path / "mine.zarr" / "thesis.tex").touch()
    with pytest.raises(InputError, match="is a folder"):
        check_target(tmp_path / "mine.zarr")


@pytest.mark.parametrize(
    ("raised", "seen"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "No space left"), RunError)],
)
def test_a_failed_write_leaves_the_old_file_and_nothing_else(table, tmp_path, raised, seen):
    out = table("old")
    with pytest.raises(seen), atomic_output(out) as draft:
        draft.write_text("new")
        raise raised
    assert out.read_text() == "old"
    assert list(tmp_path.iterdir()) == [out]


def test_a_link_is_written_through_and_the_mode_is_kept(table, tmp_path):
    real, link = table("old"), tmp_path / "link.csv"
    real.chmod(0o600)
    link.symlink_to(real)
    with atomic_output(link) as draft:
        draft.write_text("new")
    assert link.is_symlink()
    assert (real.read_text(), real.stat().st_mode & 0o777) == ("new", 0o600)
