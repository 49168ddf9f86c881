import numpy as np

import bregflow
from bregflow.dashboard.phase_diagram import phase_diagram


def test_each_solver_has_a_panel_with_its_cells_and_theory(tmp_path):
    spec = {
        "trials": 2,
        "problem": {"n": 32, "delta": 0.5, "rho": [0.1, 0.9]},
        "solver": [{"label": r"$\costs$"}, {"method": "linearized", "max_iterations": 1}],
    }
    figure = phase_diagram(bregflow.run(spec, tmp_path / "run.zarr", workers=0))
    figure.savefig(tmp_path / "figure.png", dpi=30)
    exact, short, _ = figure.axes
    assert exact.collections[1].get_array().ravel().tolist() == [1, 0]
    delta, rho = exact.lines[0].get_data()
    np.testing.assert_allclose(rho, bregflow.theory.critical_rho(delta))
    assert "has unresolved trials" in short.get_legend_handles_labels()[1]
    assert "has unresolved trials" not in exact.get_legend_handles_labels()[1]
