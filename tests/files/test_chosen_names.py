import io

import numpy as np
import pytest
from PIL import Image

from bregflow.files.chosen_names import is_stamped, write_registered, write_stamped


def png(level):
    content = io.BytesIO()
    Image.new("L", (4, 4), level).save(content, "png")
    return content.getvalue()


@pytest.fixture(params=["a.png", "a.html", "a.mtx.gz"])
def output(request, tmp_path):
    """A name, and a function that writes one of many contents under it."""
    target = tmp_path / "out" / request.param

    def write(level, inputs=()):
        if target.suffix != ".gz":
            return write_stamped(target, png(level), inputs)
        return write_registered(
            target, lambda path: path.write_bytes(png(level)), tmp_path / "register", inputs
        )

    return target, write


def level_of(path):
    return np.asarray(Image.open(path))[0, 0]


def test_its_own_output_is_replaced(output):
    target, write = output
    assert [write(1), write(2)] == [target, target]
    assert level_of(target) == 2
    assert list(target.parent.iterdir()) == [target]


@pytest.mark.parametrize("state", ["other", "edited", "input", "linked input", "link", "dead link", "folder"])
def test_anything_else_is_kept_and_the_output_takes_the_next_name(output, tmp_path, state):
    (target, write), elsewhere = output, tmp_path / "elsewhere"
    write(1)
    if state == "other":
        target.write_bytes(png(9))
    elif state == "edited":
        target.write_bytes(b"!" + target.read_bytes()[1:])
    elif state == "linked input":
        elsewhere.hardlink_to(target)
    elif state != "input":
        target.rename(tmp_path / "gone" if state == "dead link" else elsewhere)
        target.mkdir() if state == "folder" else target.symlink_to(elsewhere)
    inputs = {"input": [target], "linked input": [elsewhere]}.get(state, [])
    before = target.lstat().st_ino, target.is_file() and target.read_bytes()
    following = target.with_name(target.name.replace("a.", "a.bregflow."))
    assert [write(2, inputs), write(3, inputs)] == [following, following]
    assert level_of(following) == 3
    following.write_text("mine too")
    assert write(4, inputs).name == target.name.replace("a.", "a.bregflow-2.")
    assert (target.lstat().st_ino, target.is_file() and target.read_bytes()) == before


def test_a_stamped_image_is_sound_and_known_wherever_it_is_moved(tmp_path):
    moved = write_stamped(tmp_path / "a.png", png(1)).rename(tmp_path / "b.png")
    Image.open(moved).verify()
    assert is_stamped(moved)


def test_an_output_of_one_name_does_not_replace_that_of_another(tmp_path):
    def write(name, text):
        return write_registered(tmp_path / name, lambda path: path.write_text(text), tmp_path / "register")

    (tmp_path / "a.csv").write_text("mine")
    first, second = write("a.csv", "1"), write("a.bregflow.csv", "2")
    assert (first.read_text(), second.read_text()) == ("1", "2")
