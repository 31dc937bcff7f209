"""First-order propagation of independent uncertainties (JCGM 100, section 5.1)."""

from collections.abc import Callable, Mapping
from statistics import NormalDist

import numpy as np

from plumelens.arrays import Array

_STEP_IN_STDS = 1e-3


def propagate(
    function: Callable[..., Array], values: Mapping[str, Array], stds: Mapping[str, Array]
) -> tuple[Array, Array]:
    """`function(**values)` and its standard uncertainty, u^2 = sum of (df/dx_i u_i)^2.

    The function must work element by element, so that all rows are differentiated at once.

    >>> sides, stds = {"a": np.array(3.0), "b": np.array(4.0)}, {"a": 0.1, "b": 0.1}
    >>> [round(float(x), 6) for x in propagate(lambda a, b: a * b, sides, stds)]
    [12.0, 0.5]
    """
    result = function(**values)
    variance = np.zeros_like(result)
    for name, std in stds.items():
        step = _STEP_IN_STDS * std
        above = function(**{**values, name: values[name] + step})
        below = function(**{**values, name: values[name] - step})
        variance = variance + ((above - below) / (2 * _STEP_IN_STDS)) ** 2
    return result, np.sqrt(variance)


def coverage_factor(level: float) -> float:
    """The half-width, in standard deviations, of a normal interval.

    >>> round(coverage_factor(0.95), 2)
    1.96
    """
    return NormalDist().inv_cdf(0.5 + level / 2)
