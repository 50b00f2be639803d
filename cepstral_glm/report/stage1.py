"""Stage 1 with its labels, and what the user should be told about it."""

import numpy as np
import pandas as pd
import xarray as xr

from .._checks import listing
from .._parallel import Runner
from ..exceptions import ConvergenceWarning, DataWarning, SelectionWarning
from ..inputs.labels import flat_labels
from ..inputs.series import MemorySource
from ..inputs.study import Study
from ..spectral.basis import fourier_frequencies, ordinate_range
from ..spectral.selection import search_limit
from ..spectral.stage import Cepstra


def cepstra_dataset(study: Study, cepstra: Cepstra) -> xr.Dataset:
    """Label the cepstra, with the settings as attributes that netCDF can hold."""
    settings, k = study.settings, cepstra.values.shape[1]
    return xr.Dataset(
        {
            "cepstrum": (("subject", "quefrency"), cepstra.values.copy()),
            "n_samples": ("subject", study.lengths.copy()),
            "loss": ("subject", cepstra.loss.copy()),
            "converged": ("subject", cepstra.converged.copy()),
        },
        {"subject": study.index, "quefrency": np.arange(k)},
        {
            "fs": study.fs,
            "freq_range": list(study.freq_range),
            "k": k,
            "k_criterion": settings.k if isinstance(settings.k, str) else "given",
            "periodogram": settings.periodogram,
            "debias": int(settings.debias),
            "detrend": settings.detrend,
        },
    )


def periodogram_array(study: Study, runner: Runner) -> xr.DataArray:
    """Compute the ordinates again, since keeping them would take as much memory as the series."""
    source, band = study.require_source(), study.settings.band
    if isinstance(source, MemorySource):
        source.require_unchanged()
    power = np.full((len(study.labels), ordinate_range(study.lengths, band)[1].max()), np.nan)
    for rows, block in source.map(study.settings.ordinates, runner, "Periodograms"):
        values = block.power * np.exp(block.log_scale)[:, None]
        power[rows, : values.shape[1]] = np.where(block.valid, values, np.nan)
    units = {"units": study.freq_unit}
    lengths = np.unique(study.lengths)
    if len(lengths) == 1:
        grid = ("freq", fourier_frequencies(lengths[0], band) * study.fs, units)
        coords = {"subject": study.index, "freq": grid}
        return xr.DataArray(power, coords, ("subject", "freq"), "periodogram")
    freq = np.full_like(power, np.nan)
    for length in lengths:
        own = fourier_frequencies(length, band) * study.fs
        freq[study.lengths == length, : len(own)] = own
    dims = ("subject", "ordinate")
    return xr.DataArray(
        power, {"subject": study.index, "freq": (dims, freq, units)}, dims, "periodogram"
    )


def dropped_subjects(study: Study) -> pd.Series:
    """List the reason for each dropped subject."""
    labels = flat_labels([label for label, _ in study.dropped]).rename("subject")
    return pd.Series([reason for _, reason in study.dropped], labels, object, "reason")


def describe_lengths(study: Study) -> str:
    """Give the series' length, or the range of their lengths."""
    low, high = study.lengths.min(), study.lengths.max()
    return f"{low}" if low == high else f"{low} to {high}"


def cautions(study: Study, cepstra: Cepstra) -> list[tuple[str, type[Warning]]]:
    """Return what deserves a warning, and a note in the summary."""
    found: list[tuple[str, type[Warning]]] = []
    if cepstra.has_zeros.any():
        message = (
            f"The periodogram of {listing(study.labels[cepstra.has_zeros])} has exact zeros, as "
            "that of a periodic or noise-free series does. Its cepstrum is finite but unreliable."
        )
        found.append((message, DataWarning))
    if not cepstra.converged.all():
        message = (
            f"The Whittle fit did not converge for {listing(study.labels[~cepstra.converged])}. "
            "Look for sharp lines in these series, or lower k."
        )
        found.append((message, ConvergenceWarning))
    if cepstra.table is not None and (advice := _limit_advice(study, cepstra.values.shape[1])):
        found.append((advice, SelectionWarning))
    return found


def _limit_advice(study: Study, k: int) -> str | None:
    _, counts = ordinate_range(study.lengths, study.settings.band)
    if k < search_limit(counts, study.settings.k_max):
        return None
    opening = f"The chosen K = {k} is at the limit of the search, so the spectra may need more."
    if k != study.settings.k_max and counts.min() < 0.75 * np.median(counts):
        shortest = listing(study.labels[counts == counts.min()])
        return f"{opening} The shortest series, {shortest}, sets that limit; consider dropping it."
    advice = "Raise k_max. " if k < counts.min() - 1 else ""
    return (
        f"{opening} {advice}If a filter's edge, a mains line or a narrow peak is the cause, model "
        "only the band of interest with freq_range=(low, high)."
    )
