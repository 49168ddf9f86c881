"""Draw the guides' pictures again, by running the guides: `python -m docs.images.redraw [GUIDE ...]`."""

import shutil
import sys
import tempfile
from pathlib import Path

from tests.test_docs import GUIDES, run_examples

for guide in GUIDES:
    picture = Path(__file__).with_name(f"{guide.stem}.png")
    if picture.name in guide.read_text(encoding="utf-8") and guide.stem in (sys.argv[1:] or [guide.stem]):
        with tempfile.TemporaryDirectory() as folder:
            run_examples(guide, Path(folder))
            shutil.copy(Path(folder, picture.name), picture)
        print(picture)
