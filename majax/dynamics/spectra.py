"""Spectra from a series over time."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from majax.runtime.arrays import Array, namespace_of
from majax.support.arguments import finite_array, positive_number, real_array
from majax.support.errors import InputError, warn

LineShape = Literal["gaussian", "lorentzian"]

_WINDOW_POWERS = {"gaussian": 2, "lorentzian": 1}  # the window is exp(−(ηt)ᵖ / p)
_DEFAULT_WINDOW_END = 1e-3
_LARGEST_WINDOW_END = 0.02  # the ripples around a peak are up to about this fraction of its height


def fourier_transform(
    series: ArrayLike,
    time_step: float,
    frequencies: ArrayLike,
    broadening: float | None = None,
    *,
    line_shape: LineShape = "gaussian",
) -> Array:
    """`G(ω) = ∫ exp(iωt) w(t) G(t) dt` from time zero to the series' end, by the trapezoidal rule.

    Args:
        series: `G(t)`, with time as its first axis. JAX may trace it.
        time_step: between its entries, in the inverse of the unit of energy.
        frequencies: `ω`, each within `±π / time_step`.
        broadening: `η`. By default, that at which the window `w` ends at 10⁻³. One that leaves it above 0.02 gives
            false ripples, and a `MajaxWarning`.
        line_shape: "gaussian" has `w = exp(−η²t²/2)`. "lorentzian" has `w = exp(−ηt)`, and gives `G(ω + iη)`.

    Returns:
        A complex array, with the frequencies' axes in place of time.

    Raises:
        InputError: for a series of under two times, or a frequency that the time step cannot resolve.

    Example:
        >>> import majax
        >>> import numpy as np
        >>> level = -1j * np.exp(-2j * 0.01 * np.arange(2000))
        >>> print(f"{majax.fourier_transform(level, 0.01, 3.0, 1.0, line_shape='lorentzian'):.3f}")  # 1 / (ω − 2 + iη)
        0.500-0.500j
    """
    numbers = namespace_of(series)
    values = finite_array(series, "the series") if numbers is np else numbers.asarray(series)
    if values.ndim == 0 or len(values) < 2:
        raise InputError(f"a series needs at least two times along its first axis, but its shape is {values.shape}")
    time_step = positive_number(time_step, "time_step")
    omegas = real_array(frequencies, "the frequencies")
    if np.abs(omegas).max(initial=0) > np.pi / time_step:
        raise InputError(
            f"a time step of {time_step:g} cannot tell frequencies past ±{np.pi / time_step:.4g} from lower ones; "
            "take a shorter step"
        )
    times = time_step * np.arange(len(values))
    weights = time_step * _window(times, broadening, line_shape)
    weights[[0, -1]] /= 2
    return numbers.tensordot(weights * np.exp(1j * omegas[..., None] * times), values, axes=1)[()]


def spectral_function(
    series: ArrayLike,
    time_step: float,
    frequencies: ArrayLike,
    broadening: float | None = None,
    *,
    line_shape: LineShape = "gaussian",
) -> Array:
    """`A(ω) = −Im G(ω) / π`, entry by entry, for the `fourier_transform` of a retarded Green's function.

    The state should be stationary under the evolution.

    Args:
        series: `G(t)`, with time as its first axis. JAX may trace it.
        time_step: between its entries, in the inverse of the unit of energy.
        frequencies: `ω`, each within `±π / time_step`.
        broadening: each peak's standard deviation if "gaussian", or half width if "lorentzian". By default, the
            least that the length of the series allows; see `fourier_transform`.
        line_shape: "gaussian" or "lorentzian".

    Returns:
        A real array. For a diagonal entry of `G`, it has a peak at each energy that adds or removes a particle, and
        its integral is 1.

    Raises:
        InputError: for a series of under two times, or a frequency that the time step cannot resolve.

    Example:
        >>> import majax
        >>> import numpy as np
        >>> level = -1j * np.exp(-2j * 0.1 * np.arange(200))
        >>> majax.spectral_function(level, 0.1, [1.0, 2.0], broadening=0.5).round(4)
        array([0.108 , 0.7979])
    """
    return -fourier_transform(series, time_step, frequencies, broadening, line_shape=line_shape).imag / np.pi


def _window(times: np.ndarray, broadening: float | None, line_shape: LineShape) -> np.ndarray:
    if not isinstance(line_shape, str) or line_shape not in _WINDOW_POWERS:
        raise InputError(f"line_shape must be 'gaussian' or 'lorentzian', not {line_shape!r}")
    power = _WINDOW_POWERS[line_shape]
    default = (-power * np.log(_DEFAULT_WINDOW_END)) ** (1 / power) / times[-1]
    broadening = default if broadening is None else positive_number(broadening, "broadening")
    window = np.exp(-((broadening * times) ** power) / power)
    if window[-1] > _LARGEST_WINDOW_END:
        warn(
            f"the series ends while the window is still {window[-1]:.2g}, so the spectrum can have false ripples; "
            f"take more steps, or a broadening of about {default:.2g}"
        )
    return window
