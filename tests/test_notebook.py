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
    assert f">{channel.approach}</td>" in html
    assert f"{channel.estimated.snr_db:.1f} dB" in html
    assert html.count("<p>") == 1 + len(recovery.notes)


def test_a_long_report_says_what_it_leaves_out():
    html = notebook.report("\n".join(f"Slice {number}\n  Method: tv" for number in range(20)), [])
    assert html.count("<table>") == 12
    assert "and 8 more" in html


def test_a_result_shows_whether_it_is_certified():
    A = np.random.default_rng(0).standard_normal((20, 50))
    exact, noisy = (bregflow.solve(A, A[:, 3], noise_std=level)._repr_html_() for level in (None, 0.01))
    assert all(words in exact for words in ("converged, certified", "50 entries, 1 non-zero", "Gap"))
    assert "noise_level, not certified" in noisy
    assert "Gap" not in noisy
