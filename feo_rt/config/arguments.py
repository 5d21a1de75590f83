"""Checks on the arrays and numbers that a Python caller hands in."""

import math
from numbers import Real

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.config.caps import MAX_MAGNITUDE
from feo_rt.errors import InputError


def checked_array(
    value: object, shape: tuple[int | None, ...], place: str, allow_infinite: bool = False
) -> FloatArray:
    """A float copy of `value`. None in `shape` stands for any length above zero."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        array = np.array(None)
    is_real = array.dtype.kind in "biuf"
    fits = array.ndim == len(shape) and all(
        found == wanted or (wanted is None and found > 0)
        for found, wanted in zip(array.shape, shape, strict=True)
    )
    if not (is_real and fits):
        cause = f"its shape is {array.shape}" if is_real else f"found {repr(value)[:60]}"
        raise InputError(cause, f"Give numbers of shape {str(shape).replace('None', 'n')}.", place=place)
    array = array.astype(float, order="C")
    good = ~np.isnan(array) if allow_infinite else np.abs(array) <= MAX_MAGNITUDE
    if not good.all():
        index = np.argwhere(~good)[0].tolist()
        fix = f"Give finite numbers within ±{MAX_MAGNITUDE:g}."
        raise InputError(f"entry {index} is {array[tuple(index)]}", fix, place=place)
    return array


def checked_number(value: object, place: str, least: float = -math.inf, most: float = math.inf) -> float:
    value = value.item() if isinstance(value, np.ndarray) and value.ndim == 0 else value
    if not (isinstance(value, Real) and math.isfinite(value) and least <= float(value) <= most):
        span = f" from {least:g} to {most:g}" if math.isfinite(least) else ""
        raise InputError(f"found {repr(value)[:60]}", f"Give a finite number{span}.", place=place)
    return float(value)
