"""Write the small inputs of signal.toml and signal_curves.toml into the current folder."""

from pathlib import Path

import numpy as np

random = np.random.default_rng(0)
time = np.arange(4000) / 8000
chord = sum(np.exp(-3 * time) * np.sin(2 * np.pi * hertz * time) for hertz in (440, 554, 659, 1760, 2637))
np.save("chord.npy", chord + 0.003 * random.standard_normal(len(time)))

days = np.arange(730)
level = 10 + days / 200 + 4 * np.sin(2 * np.pi * days / 365) + np.sin(2 * np.pi * days / 7)
level += 0.1 * random.standard_normal(len(days))
lost = (days % 90 > 84) | (random.random(len(days)) < 0.1)
rows = (
    f"{np.datetime64('2024-01-01') + day},{'' if gap else f'{value:.2f}'}\n"
    for day, value, gap in zip(days, level, lost, strict=True)
)
Path("recordings").mkdir(exist_ok=True)
Path("recordings/gauge.csv").write_text("date,level\n" + "".join(rows))
