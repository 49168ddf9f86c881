"""What an array's attributes say about its values, by the CF conventions of NetCDF and xarray."""

import base64
import struct
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from bregflow.arrays import Array
from bregflow.files.source import RATE_NAMES, Variable

# These name the arrays that only label the data: its coordinates, and the bounds of their cells.
LABELS = ("coordinates", "bounds")
_NO_DATA_NAMES = ("_fillvalue", "missing_value", "nodata")


def describe(
    name: str, array: Any, dimensions: Sequence[str | None], attributes: Mapping[str, Any], fill_value: Any
) -> Variable:
    """`fill_value` is a no-data value that the format keeps outside the attributes."""
    given = {key.lower(): value for key, value in attributes.items()}
    no_data = [number for key in _NO_DATA_NAMES for number in _numbers(given.get(key))]
    if array.dtype.kind == "c" and isinstance(given.get("_fillvalue"), list | tuple):
        no_data[:2] = [complex(*no_data[:2])]
    dtype, no_data = array.dtype, [*no_data, *_numbers(fill_value)]
    # Classic NetCDF has no unsigned types. Readers cast what is stored to the variable's type, and back.
    if dtype.kind == "i" and "true" in str(given.get("_unsigned")).lower():
        dtype = np.dtype(dtype.str.replace("i", "u"))
        no_data = [mark.real % 256**dtype.itemsize for mark in no_data]
    rates = [rate.real for key in RATE_NAMES for rate in _numbers(given.get(key)) if rate.real > 0]
    return Variable(
        name,
        array.shape,
        dtype,
        scale=next(iter(_numbers(given.get("scale_factor"))), 1.0).real or 1.0,
        offset=next(iter(_numbers(given.get("add_offset"))), 0.0).real,
        no_data=tuple(no_data),
        sample_rate=float(rates[0]) if rates else None,
        dimensions=tuple(str(axis or "") for axis in dimensions[: len(array.shape)]),
    )


def as_dates(values: Array, units: str, calendar: str) -> Array:
    """Numbers in units such as "hours since 1900-01-01" as dates. Any others stay as they are."""
    if " since " not in units:
        return values
    import xarray

    coder = xarray.coders.CFDatetimeCoder(use_cftime=False)
    with suppress(ValueError, OverflowError), warnings.catch_warnings(action="ignore"):
        given = xarray.Variable("time", values, {"units": units, "calendar": calendar or "standard"})
        return coder.decode(given).to_numpy()
    return values


def _numbers(value: Any) -> list[complex]:
    """The numbers in an attribute, which may be a list or text."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [number for item in value for number in _numbers(item)]
    if isinstance(value, str | bytes):
        with suppress(ValueError):
            return [float(value)]
        with suppress(ValueError, struct.error):  # In Zarr 3, xarray writes a float's bytes in Base64.
            return list(struct.unpack("<d", base64.b64decode(value, validate=True)))
    return [value] if isinstance(value, int | float | complex) else []
