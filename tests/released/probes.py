"""What bregflow shows its users, found through public behaviour alone.

Run on the released source, this wrote `interface.json`. That file is never edited: programs rely on it.
"""

import inspect
import io
import json
import re
import tempfile
from contextlib import chdir, redirect_stdout
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import xarray

import bregflow
from bregflow import operators
from bregflow_flows.cli import main

SNAPSHOT = Path(__file__).with_name("interface.json")
MODULES = ("bregflow", "bregflow.operators", "bregflow.theory")
DOCUMENTED = ("bregflow.dashboard.report:write_report", "bregflow_flows.launch:launch")
FLOWS = (
    "bregflow_flows.experiment:experiment",
    *(f"bregflow_flows.schedules.flows:{name}" for name in ("nightly", "regression", "watch")),
)
# Users are handed these, and do not make them.
RETURNED = ("Result", "Recovery")
# Methods of a recovery's parts that only the planning of one calls.
INTERNAL = ("of", "difficulty")

_SWEEP = {"seed": 1, "trials": 2, "success_error": 1e-3, "store_matrices": True, "plugin_path": ["."]}
_ENSEMBLE = {"n": 16, "matrix": "gaussian", "signal": "signs", "domain": "signed"}
_GRID = _ENSEMBLE | {"delta": [0.5, 0.75], "rho": {"start": 0.2, "stop": 0.8, "count": 2}}
SOLVERS = [
    {"method": "auto", "label": "first", "noise_std": 0},
    {"method": "lbfgs", "tol": 1e-6, "max_iterations": 20, "alpha": 5, "smoothing": 1e-3},
    {"method": "linearized", "mu": 5, "step": 0.1, "max_iterations": 20},
    {"method": "linearized", "inner_steps": 3, "max_iterations": 5},
]
_PUBLISHED = {"auto": {"iterations": {"mean": 3, "std": 1, "max": 9, "below": 50, "above": 0}}}
_READING = {"column": "v", "time_column": "t", "encoding": "utf-8", "delimiter": ",", "decimal": "."}
# Between them, these have every key, and each kind has every table.
SPECS = {
    "phase": _SWEEP | {"kind": "phase", "problem": _GRID | {"n": [12, 16]}, "solver": SOLVERS},
    "nested": {"trials": 2, "judge": "proof", "search": "nested", "store_certificates": True}
    | {"problem": {"n": 16, "delta": 0.5}},
    "bisected": {"trials": 2, "search": "nested", "problem": {"n": 16, "delta": 0.5}, "solver": SOLVERS[:2]},
    "adaptive": {"trials": 2, "search": "adaptive", "target_width": 0.5, "budget": 12, "time_limit": 600}
    | {"problem": {"n": 16, "delta": 0.5}},
    "noise": _SWEEP
    | {"kind": "noise", "stable_amplification": 3, "judge": "solver", "search": "grid"}
    | {"problem": _GRID | {"snr_db": [20, 40], "noise": "laplace"}},
    "table": _SWEEP
    | {"kind": "table", "title": "Sizes", "history": True}
    | {"problem": {"family": "random", "m": 8, "k": 1, "scale": 2.0, "unit_norm": True} | _ENSEMBLE}
    | {
        "size": [
            {"trials": 1, "options": {"tol": 1e-6}, "published": _PUBLISHED},
            {"m": 9, "k": 2, "scale": 1.0, "unit_norm": False, "noise_std": 0.01} | _ENSEMBLE,
            {"snr_db": 30.0},
            {"signal_snr_db": 30.0},
        ]
    },
    "families": {"kind": "table", "trials": 1, "solver": [{"method": "lbfgs", "alpha": 10}]}
    | {"size": [{"family": "yin_example"}, {"family": "sinusoids", "n": 32, "m": 16}]},
    "gaps": {"kind": "signal", "seed": 1, "input": "tone.csv", "mask": "known.npy", "output": "filled.csv"}
    | {"read": _READING | {"header": 1, "date_order": "dmy", "missing": ["-999"]}}
    | {"solver": [{"dictionary": "fourier", "window": 16, "weights": "local"}]},
    "sampled": {"kind": "signal", "input": "tone.npz", "read": {"variable": "v", "layout": "columns"}}
    | {"problem": {"measurement": "samples", "delta": [0.5], "snr_db": [30], "block": 32}}
    | {"solver": [{"dictionary": "tv", "weights": "none"}]},
}


def command(*arguments):
    """What the command prints. It must succeed."""
    with redirect_stdout(io.StringIO()) as printed:
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as end:
            assert not end.code, f"bregflow {arguments} exits with {end.code}"
    return printed.getvalue()


def make_runs():
    """A run of each spec, in the working directory."""
    tone = np.sin(np.arange(96) / 5)
    np.savez("tone.npz", v=tone)
    np.save("known.npy", np.arange(96) % 7 > 0)
    Path("tone.csv").write_text("t,v\n" + "".join(f"{t},{v}\n" for t, v in enumerate(tone)))
    return {name: bregflow.run(spec, f"{name}.zarr", workers=0) for name, spec in SPECS.items()}


def parameters(function):
    """Each as its name, kind and default."""
    return [
        [one.name, one.kind.name, None if one.default is one.empty else repr(one.default)]
        for one in inspect.signature(function).parameters.values()
    ]


def exported():
    """The parameters of each function and class, or None where only the name is promised."""
    found = {}
    for module in MODULES:
        for name in resolve_name(module).__all__:
            value = resolve_name(f"{module}:{name}")
            is_error = isinstance(value, type) and issubclass(value, Exception)
            is_called = callable(value) and not is_error and name not in RETURNED
            found[f"{module}:{name}"] = parameters(value) if is_called else None
    return found | {path: parameters(resolve_name(path)) for path in DOCUMENTED}


def flows():
    return {resolve_name(path).name: parameters(resolve_name(path).fn) for path in FLOWS}


def _members(value, names=None):
    names = names or [name for name in dir(value) if not name.startswith("_") and name not in INTERNAL]
    return {
        name: parameters(member) if inspect.ismethod(member := getattr(value, name)) else None
        for name in names
        if hasattr(value, name)
    }


def _made_by_users():
    """Regularizers and operators promise the members of their base class, and the arguments they keep."""
    dct = operators.PartialDCT(4, [0, 1])
    made = [
        *(bregflow.L1(), bregflow.GroupL1([0, 0, 1, 1]), bregflow.AnalysisL1(dct)),
        *(bregflow.TotalVariation((2, 2)), bregflow.NuclearNorm((2, 2))),
        *(dct, operators.PartialFourier(4), operators.PartialHadamard(4), operators.Mask([True, False])),
        *(operators.Wavelet(4, "haar"), operators.Convolution(4, [1.0, 2.0]), operators.Product(dct, dct.H)),
        operators.Operator((2, 4)),
    ]
    for value in made:
        base = bregflow.Regularizer if isinstance(value, bregflow.Regularizer) else operators.Operator
        names = [name for name in dir(base) if not name.startswith("_")] + ["shape", "dtype"]
        yield type(value).__name__, _members(value, names + [name for name, *_ in parameters(type(value))])


def members(runs):
    """The attributes and methods of each object that a user holds."""
    seen = []
    A = np.random.default_rng(0).standard_normal((4, 8))
    result = bregflow.solve(A, A[:, 0], method="lbfgs", history=True, callback=seen.append)
    recovery = bregflow.recover(np.sin(np.arange(96) / 5), keep=0.7, dictionary="tv")
    long_gap = np.where(abs(np.arange(200) - 100) < 40, np.nan, np.sin(np.arange(200.0) ** 2))
    held = {
        "Result": result,
        "Result.history": result.history,
        "callback's progress": seen[0],
        "Recovery": recovery,
        "Recovery.channels[0]": recovery.channels[0],
        "Recovery.channels[0].measured": recovery.channels[0].measured,
        "Recovery.channels[0].long_gaps[0]": bregflow.recover(long_gap, window=16).channels[0].long_gaps[0],
        "Run": runs["phase"],
        "Run.progress": runs["phase"].progress,
        "Run.instance()": runs["phase"].instance(0),
    }
    found = {name: _members(value) for name, value in held.items()} | dict(_made_by_users())
    found["Recovery.as_json()"] = dict.fromkeys([*recovery.as_json(), *recovery.as_json()["channels"][0]])
    found["Result.status"] = {f"{status.name} = {status}": None for status in type(result.status)}
    return found


def commands():
    """Each command's arguments in order, and for each flag whether it takes a value, and its default."""
    found = {}
    for name in ["", *re.findall(r"^  (\w+)  ", command("--help").partition("Commands:")[2], re.MULTILINE)]:
        text = command(*name.split(), "--help")
        usage = text.partition("\n\n")[0].partition("[OPTIONS]")[2].split()
        options = text.partition("\nOptions:\n")[2].partition("\n\n")[0]
        flags = {}
        for entry in re.split(r"^  (?=-)", options, flags=re.MULTILINE)[1:]:
            head, words = re.split(r"  |\n", entry)[0], " ".join(entry.split())
            default = re.search(r"  \[default: ([^\];]*)", re.sub(r"\n +", "  ", entry))
            traits = {
                "takes_value": not head.split()[-1].startswith("-"),
                "required": "required]" in words,
                "default": default[1] if default and " " not in default[1] else None,
            }
            flags |= dict.fromkeys(re.findall(r"(?<!\S)--?[\w-]+", head), traits)
        arguments = [{"optional": word.startswith("["), "many": "..." in word} for word in usage]
        found[name] = {"arguments": arguments, "flags": flags}
    return found


def columns(runs):
    """The columns of each table of each run, and the variables and axes of its summary."""
    found = {}
    for name, run in runs.items():
        found |= {f"{name}: {table}": list(run.table(table).columns) for table in ("trials", *run.tables)}
        found[f"{name}: summary"] = sorted(xarray.open_zarr(f"{name}.zarr", group="summary").variables)
    return found


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        runs = make_runs()
        parts = {"exported": exported(), "flows": flows(), "commands": commands()}
        parts |= {"members": members(runs), "columns": columns(runs)}
    # A line for each entry.
    sections = (
        f'"{part}": {{\n' + ",\n".join(json.dumps({k: v})[1:-1] for k, v in entries.items()) + "\n}"
        for part, entries in parts.items()
    )
    with SNAPSHOT.open("x") as file:
        file.write("{\n" + ",\n".join(sections) + "\n}\n")
