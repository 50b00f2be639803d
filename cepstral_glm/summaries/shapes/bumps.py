"""Least squares of bumps above a linear background, for many log-spectra at once.

Arrays of bumps end in an axis of three numbers: height, centre and sd. Whatever its shape, a bump
is as wide at half its height as a Gaussian of that sd. In shapes, R counts spectra, F cells of
frequency and J bumps.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._parallel import cached_property
from ..._typing import Array

HEIGHT, CENTRE, SD = range(3)
# A Hann window blurs a pure tone to a bump whose sd is this many Fourier steps.
NARROWEST_IN_CELLS = 1 / np.sqrt(3)
# A bump's sd is at most this share of its centre, or of the top of the range that is searched.
# Wider ones are bends of the background: at a third, real EEG without a rhythm got heights of 1.6.
# Chosen by judgement; no script repeats that measurement.
WIDEST_SHARE = 0.2
# A million times the background's power: more than a window's side lobes let be seen.
# Chosen by judgement.
TALLEST = np.log(1e6)
# The settings of the search, below, were chosen by judgement.

# Starting values lie half an sd apart, and differ by this factor in sd. The best of them then
# correlates at least 0.97 with any bump.
START_SPACING, START_SD_FACTOR = 0.5, 1.5
# Levenberg and Marquardt's method starts with this damping, and changes it by this factor a step.
FIRST_DAMPING, DAMPING_FACTOR = 0.01, 5.0
# It stops after a step that lowers chi-square by less than this: a third of a standard error.
SETTLED_GAIN = 0.1
MOST_STEPS = 30


# Derivatives are differences over this much of the height, and this share of the sd.
DIFFERENCE = 1e-4

# Takes heights, distances from the centre and the window's blur, the last two in sds, and returns
# the rise in log power.
Shape = Callable[[Array, Array, Array], Array]


def gaussian(height: Array, distance: Array, blur: Array) -> Array:
    """Return a Gaussian in log power, which is specparam's shape. A blur only widens it."""
    return height * np.exp(-(distance**2) / 2)


def resonance(height: Array, distance: Array, blur: Array) -> Array:
    """Return the log of 1 plus a Lorentzian: a damped oscillator, whose skirts reach far.

    The window rounds a sharp one into Voigt's profile. A bare Lorentzian could follow that only
    by sinking the background, which would overstate the height.
    """
    skirt = np.log(4) * np.exp(-height / 2)  # puts half the height where a Gaussian has it
    # Far out, the profile over its top is about damping * sqrt(damping^2 + 2 core) / distance^2.
    core = blur**2 / np.pi
    damping = np.sqrt(np.hypot(core, skirt) - core)
    profile = special.voigt_profile(distance, blur, damping) / special.voigt_profile(
        0, blur, damping
    )
    return np.log1p(np.expm1(height) * profile)


@dataclass(frozen=True)
class BumpFit:
    """Fits bumps over the cells at ``freq`` (F,), each weighted by its ``widths`` (F,).

    Any combination of the columns of ``background`` (F, any) is free, and is projected out.
    ``top`` is the upper end of the range in which a peak is sought.
    """

    freq: Array
    widths: Array
    background: Array
    top: float
    shape: Shape = gaussian

    @cached_property
    def _orthonormal_background(self) -> Array:
        return np.linalg.qr(self.background * np.sqrt(self.widths)[:, None])[0]

    @cached_property
    def _blur(self) -> float:
        return float(NARROWEST_IN_CELLS * self.widths.min())

    def curves(self, bumps: Array) -> Array:
        """Evaluate ``bumps`` (..., 3) at the cells: (..., F)."""
        height, centre, sd = (bumps[..., i, None] for i in (HEIGHT, CENTRE, SD))
        return self.shape(height, (self.freq - centre) / sd, self._blur / sd)

    def project(self, curves: Array) -> Array:
        """Weight curves (..., F), and take away what the background can explain."""
        weighted = (curves * np.sqrt(self.widths)).reshape(-1, len(self.freq))
        basis = self._orthonormal_background
        return (weighted - weighted @ basis @ basis.T).reshape(curves.shape)

    def residuals(self, projected: Array, bumps: Array) -> Array:
        """Return what ``bumps`` (R, J, 3) leave of ``projected`` spectra (R, F)."""
        return projected - self.project(self.curves(bumps).sum(axis=1))

    @cached_property
    def starts(self) -> tuple[Array, Array, Array]:
        """A grid of bumps to start from: centres (M,), sds (M,) and projected shapes (M, F)."""
        low, high = self.freq[[0, -1]]
        centres, sds = [], []
        sd = NARROWEST_IN_CELLS * self.widths.min()
        while sd < max(high, self.top) * WIDEST_SHARE:
            grid = np.arange(low, high, START_SPACING * sd)
            narrowest, widest = self.sd_limits(grid)
            grid = grid[(narrowest <= sd * START_SD_FACTOR) & (sd <= widest)]
            centres.append(grid)
            sds.append(np.full(len(grid), sd))
            sd *= START_SD_FACTOR
        centre, sd = np.concatenate(centres), np.concatenate(sds)
        return (
            centre,
            sd,
            self.project(self.curves(np.column_stack([np.ones_like(sd), centre, sd]))),
        )

    def best_start(self, residuals: Array, allowed: Array) -> tuple[Array, Array]:
        """Return the ``allowed`` (R, M) start (R, 3) that explains most, and how much (R,)."""
        centre, sd, shapes = self.starts
        norms = np.linalg.norm(shapes, axis=1)
        scores = np.where(allowed, residuals @ shapes.T / norms, 0)
        best = scores.argmax(axis=1)
        score = scores[np.arange(len(scores)), best]
        return np.column_stack([score / norms[best], centre[best], sd[best]]), score**2

    def refine(
        self, projected: Array, bumps: Array, variance: Array, pinned: int
    ) -> tuple[Array, Array]:
        """Return the least-squares bumps (R, J, 3) near those given, and their residuals (R, F).

        Squared residuals over ``variance`` (R,) are on the scale of chi-square. The first
        ``pinned`` bumps keep their centres and sds. No height is negative.
        """
        bumps = np.clip(bumps, *self._limits(bumps))
        residuals = self.residuals(projected, bumps)
        damping = np.full(len(bumps), FIRST_DAMPING)
        rows = np.arange(len(bumps))
        for _ in range(MOST_STEPS):
            step, expected_gain = self._step(bumps[rows], residuals[rows], damping[rows], pinned)
            moved = bumps[rows] + step
            moved = np.clip(moved, *self._limits(moved))
            left = self.residuals(projected[rows], moved)
            gain = (residuals[rows] ** 2).sum(axis=1) - (left**2).sum(axis=1)
            better = gain > 0
            bumps[rows[better]], residuals[rows[better]] = moved[better], left[better]
            damping[rows] *= np.where(better, 1 / DAMPING_FACTOR, DAMPING_FACTOR)
            rows = rows[np.where(better, gain, expected_gain) > SETTLED_GAIN * variance[rows]]
            if not len(rows):
                break
        return bumps, residuals

    def _step(
        self, bumps: Array, residuals: Array, damping: Array, pinned: int
    ) -> tuple[Array, Array]:
        """Return the damped Gauss-Newton step (R, J, 3), and about how much it should gain (R,)."""
        slopes = self._slopes(bumps)
        # A parameter stays where it is if it is pinned, or presses against its limit.
        pull = np.einsum("rjpf,rf->rjp", slopes, residuals)
        lower, upper = self._limits(bumps)
        held = ((bumps <= lower) & (pull < 0)) | ((bumps >= upper) & (pull > 0))
        held[:, :pinned, [CENTRE, SD]] = True
        slopes[held] = 0
        slopes = slopes.reshape(len(bumps), -1, len(self.freq))  # (R, 3 J, F)
        step, gain = damped_step(slopes, residuals, damping)
        return step.reshape(bumps.shape), gain

    def _slopes(self, bumps: Array) -> Array:
        """Return the projected derivatives (..., 3, F) of ``bumps`` (..., 3)."""
        steps = _differences(bumps)[..., None]
        curves = self.curves(bumps[..., None, :] + np.eye(4, 3, k=-1) * steps.swapaxes(-1, -2))
        return self.project((curves[..., 1:, :] - curves[..., :1, :]) / steps)

    def sd_limits(self, centre: Array) -> tuple[Array, Array]:
        """Return the least and the largest sd that a bump at each ``centre`` may have."""
        narrowest = NARROWEST_IN_CELLS * np.interp(centre, self.freq, self.widths)
        return narrowest, np.maximum(np.maximum(centre, self.top) * WIDEST_SHARE, narrowest)

    def _limits(self, bumps: Array) -> tuple[Array, Array]:
        """Return the least and the largest parameters (R, J, 3) that ``bumps`` may have."""
        lower, upper = np.zeros_like(bumps), np.full_like(bumps, TALLEST)
        lower[..., CENTRE], upper[..., CENTRE] = self.freq[[0, -1]]
        lower[..., SD], upper[..., SD] = self.sd_limits(bumps[..., CENTRE])
        return lower, upper


def damped_step(slopes: Array, residuals: Array, damping: Array) -> tuple[Array, Array]:
    """Return Marquardt's step (R, P) for ``slopes`` (R, P, F), and about what it gains (R,)."""
    gram, gradient = slopes @ slopes.swapaxes(1, 2), slopes @ residuals[..., None]
    diagonal = np.einsum("rii->ri", gram)  # a view
    diagonal *= 1 + damping[:, None]
    diagonal[diagonal < np.finfo(float).tiny] = 1  # a parameter without a slope does not move
    step = np.linalg.solve(gram, gradient)
    return step[..., 0], (step * gradient).sum(axis=(1, 2))


def _differences(bumps: Array) -> Array:
    """Return the small step (..., 3) in each parameter from which its derivative is found."""
    return DIFFERENCE * np.where(np.arange(3) == HEIGHT, 1, bumps[..., [SD]])
