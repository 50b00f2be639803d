"""Bounded least squares of ``offset - log(knee**exponent + f**exponent)`` on log-spectra.

A noisy spectrum often has its best knee at zero or at infinity. Leaving it out would select on the
outcome, so its knee stays at the end of the range. The bias of such a fit depends on the noise, so
the spectra are those of pieces of one length.

A *shape* is the pair (exponent, log of the knee's frequency). The offset enters linearly, and
drops out when values are centred over frequency.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._typing import Array
from ...basis.axes import Span
from ...basis.power_law import power_laws
from ..observed import LogSpectra
from .bumps import DAMPING_FACTOR, FIRST_DAMPING, damped_step

# The values below were chosen by judgement, for the reasons given.

# A level spectrum has no knee, so the exponent is kept from zero. At 0.1, power falls by a fifth
# over a decade.
LEAST_EXPONENT = 0.1
# Backgrounds and resonances fall by f^-4 at most. Half as steep again is a filter's edge, or noise
# in the few cells above a high knee.
GREATEST_EXPONENT = 6.0
# The level of the tests on a study's mean spectrum, which are to report only what is plain.
LEVEL = 0.001
# Noise makes local minima, so a fit starts at the best of a grid of so many exponents and knees.
STARTS_PER_AXIS = 25
# It has settled when a step moves the exponent and the log of the knee by less than this.
STEP_TOLERANCE = 1e-3
MOST_STEPS = 30
# Spectra that are fitted together, which bounds the memory.
ROWS_AT_ONCE = 1000


@dataclass(frozen=True)
class MeanSpectrum:
    """The mean ``values`` (cells,) of one part over recordings, at ``freq`` (cells,).

    A cell's mean has the variance ``noise / widths`` if the series are stationary and Gaussian.
    """

    freq: Array
    widths: Array
    values: Array
    noise: float

    @classmethod
    def of(cls, spectra: LogSpectra, part: int) -> "MeanSpectrum":
        """Average the spectra that have the part."""
        present = has_part(spectra)[:, part]
        noise = (spectra.noise * spectra.spacing)[present].mean() / present.sum()
        return cls(spectra.freq, spectra.widths, spectra.values[present, part].mean(axis=0), noise)

    def line(self, kept: Array | slice = slice(None)) -> Array:
        """Return at every cell the straight line that fits the ``kept`` ones."""
        columns, root = power_laws(self.freq), np.sqrt(self.widths)
        x, y = columns * root[:, None], self.values * root
        return columns @ np.linalg.lstsq(x[kept], y[kept], rcond=None)[0]

    def knee(self, kept: Array | slice = slice(None)) -> tuple[Array, Array | None]:
        """Return at every cell the curve that fits the ``kept`` ones, and its shape (2,).

        If no knee inside the range fits plainly better than a line, they are the line and None.
        """
        from scipy import optimize

        log_freq, widths = np.log(self.freq), self.widths[kept]

        def curve(shape: Array) -> Array:
            fall = _fall(shape, log_freq)
            return fall + np.average((self.values - fall)[kept], weights=widths)

        def residuals(fitted: Array) -> Array:
            return (self.values - fitted)[kept] * np.sqrt(widths / self.noise)

        bounds = np.array([[LEAST_EXPONENT, log_freq[kept][0]], [np.inf, log_freq[kept][-1]]])
        start = [2.0, log_freq[kept][[0, -1]].mean()]  # a Lorentzian that bends in mid-range
        fit = optimize.least_squares(lambda shape: residuals(curve(shape)), start, bounds=bounds)
        line = self.line(kept)
        gain = np.sum(residuals(line) ** 2) - np.sum(fit.fun**2)
        is_at_bound = np.isclose(fit.x, bounds, rtol=0, atol=STEP_TOLERANCE).any()
        if is_at_bound or gain < special.chdtri(1, LEVEL):
            return line, None
        return curve(fit.x), fit.x


def has_part(spectra: LogSpectra) -> Array:
    """Return which spectra have which parts (N, parts)."""
    return np.asarray(np.isfinite(spectra.values).all(axis=-1))


def fit_knees(spectra: LogSpectra, span: Span) -> tuple[Array, Array]:
    """Fit the curve to each of R spectra, with its knee in ``span``.

    Returns
    -------
    parameters : ndarray (R, parts, 3)
        Offset, exponent and the log of the knee's frequency. They are NaN where a row lacks a
        part, and for a part whose mean spectrum has no knee.
    at_limit : ndarray (R, parts)
        Where the knee is at an end of the span, or the exponent at one of its limits.
    """
    present = has_part(spectra)
    parameters = np.full((*present.shape, 3), np.nan)
    bounds = np.column_stack([[LEAST_EXPONENT, GREATEST_EXPONENT], np.log(span)])
    fit = _KneeFit(np.log(spectra.freq), spectra.widths, bounds)
    for part in np.flatnonzero(present.any(axis=0)).tolist():
        if MeanSpectrum.of(spectra, part).knee()[1] is None:
            continue
        rows = np.flatnonzero(present[:, part])
        for some in np.array_split(rows, 1 + len(rows) // ROWS_AT_ONCE):
            parameters[some, part] = fit.parameters(spectra.values[some, part])
    at_limit = (np.abs(parameters[..., None, 1:] - bounds) < STEP_TOLERANCE).any(axis=(-2, -1))
    return parameters, at_limit


@dataclass(frozen=True)
class _KneeFit:
    """Fits shapes between two ``bounds`` (2, 2), over cells at ``log_freq`` with ``widths``."""

    log_freq: Array
    widths: Array
    bounds: Array

    def parameters(self, values: Array) -> Array:
        """Return the offset and the shape (R, 3) that fit ``values`` (R, cells) best."""
        shapes = self._refined(values, self._best_start(values))
        offset = np.average(values - _fall(shapes, self.log_freq), axis=-1, weights=self.widths)
        return np.column_stack([offset, shapes])

    def _centred(self, curves: Array) -> Array:
        """Take the offset out of curves (..., cells), and weight them."""
        means = curves @ self.widths / self.widths.sum()
        return (curves - means[..., None]) * np.sqrt(self.widths)

    def _best_start(self, values: Array) -> Array:
        exponents, log_knees = np.linspace(self.bounds[0], self.bounds[1], STARTS_PER_AXIS).T
        grid = np.stack(np.meshgrid(exponents, log_knees), axis=-1).reshape(-1, 2)
        curves = self._centred(_fall(grid, self.log_freq))
        squares = (curves**2).sum(axis=1) - 2 * self._centred(values) @ curves.T
        return grid[squares.argmin(axis=1)]

    def _refined(self, values: Array, shapes: Array) -> Array:
        """Improve ``shapes`` (R, 2) by Levenberg and Marquardt's method."""
        residuals = self._centred(values - _fall(shapes, self.log_freq))
        damping, rows = np.full(len(shapes), FIRST_DAMPING), np.arange(len(shapes))
        for _ in range(MOST_STEPS):
            step = self._step(shapes[rows], residuals[rows], damping[rows])
            moved = np.clip(shapes[rows] + step, *self.bounds)
            left = self._centred(values[rows] - _fall(moved, self.log_freq))
            better = (left**2).sum(axis=1) < (residuals[rows] ** 2).sum(axis=1)
            shapes[rows[better]], residuals[rows[better]] = moved[better], left[better]
            damping[rows] *= np.where(better, 1 / DAMPING_FACTOR, DAMPING_FACTOR)
            rows = rows[np.abs(step).max(axis=1) > STEP_TOLERANCE]
            if not len(rows):
                break
        return shapes

    def _step(self, shapes: Array, residuals: Array, damping: Array) -> Array:
        slopes = self._centred(_slopes(shapes, self.log_freq))
        pull = np.einsum("rpc,rc->rp", slopes, residuals)
        lower, upper = self.bounds
        slopes[((shapes <= lower) & (pull < 0)) | ((shapes >= upper) & (pull > 0))] = 0
        return damped_step(slopes, residuals, damping)[0]


def _fall(shapes: Array, log_freq: Array) -> Array:
    """Return ``-log(knee**exponent + f**exponent)`` (..., cells) for ``shapes`` (..., 2)."""
    exponent, log_knee = shapes[..., :1], shapes[..., 1:]
    return -np.logaddexp(exponent * log_knee, exponent * log_freq)


def _slopes(shapes: Array, log_freq: Array) -> Array:
    """Return the derivatives (N, 2, cells) of the fall by the ``shapes`` (N, 2)."""
    exponent, distance = shapes[:, :1], shapes[:, 1:] - log_freq
    share = special.expit(exponent * distance)  # of the knee's term in the sum
    return -np.stack([log_freq + share * distance, share * exponent], axis=1)
