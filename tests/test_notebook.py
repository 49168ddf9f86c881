import numpy as np

import bregflow
from bregflow import notebook


def test_a_recovery_shows_its_method_estimate_and_notes_as_text(tmp_path):
    rows = (f"{t},{'' if t % 7 == 3 else np.sin(t / 5)}" for t in range(200))
    (tmp_path / "tone.csv").write_text("t,<i>level\n" + "\n".join(rows))
    recovery = bregflow.recover(tmp_path / "tone.csv")
    html, (channel,) = recovery._repr_html_(), recovery.channels
    assert "Channel &lt;i&gt;level: 29 of 200" in html
    assert "<i>" not in html
    assert f">{channel.method}</td>" in html
    assert f"{channel.estimated.snr_db:.1f} dB" in html
    assert html.count("<p>") == 1 + len(recovery.notes)


def test_a_long_report_says_what_it_leaves_out():
    html = notebook.report("\n".join(f"Slice {number}\n  Method: tv" for number in range(20)), [])
    assert html.count("<table>") == 12
    assert "and 8 more" in html
