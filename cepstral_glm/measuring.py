"""Measure spectra without fitting them, so that they can be shared in place of the recordings."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from ._checks import warn
from ._parallel import Runner
from ._typing import Array
from .cepstra.cautions import filled_troughs_caution
from .exceptions import DataWarning
from .families.power import screened_ahead
from .inputs.readers.arguments import read
from .inputs.study import Study, assemble
from .measure.power import measure_power
from .quality.outlying import Counted
from .quality.source import Assessed
from .spectra.settings import Settings
from .storage.measured import to_dataset


def measure_spectra(
    series: Any,
    *,
    fs: Any = None,
    dims: Sequence[str] | None = None,
    window: float | None = None,
    piece: float | None = None,
    average: Literal["mean", "median"] = "mean",
    freq_range: tuple[float, float] | None = None,
    freq_exclude: Sequence[tuple[float, float]] = (),
    freq_scale: Literal["linear", "log"] = "linear",
    resolution: float | None = None,
    gaps: Literal["drop", "allow"] = "drop",
    missing: Literal["drop", "raise"] = "drop",
    freq_unit: str | None = None,
    progress: bool | None = None,
    n_jobs: int | None = None,
) -> xr.Dataset:
    """Measure the spectra of recordings, so that they can be fitted later without the samples.

    Each spectrum is measured as a fit would measure it. The result can be saved with ``to_netcdf``,
    joined to those of other sites with ``xr.concat(parts, "subject")``, and given to
    :meth:`CepstralModel.from_spectra`. Give all sites the same ``window``, ``piece`` and
    ``freq_range``, since the first two are otherwise chosen from each site's own recordings.

    Parameters
    ----------
    series : array_like of shape (N, T), list, dict, DataFrame or DataArray
        One or more recordings, as arrays or MNE objects, in any layout that the ``endog`` of
        :class:`CepstralModel` takes. Labels, as a dict has them, become the coordinate ``subject``.
        A Dask-backed DataArray is measured on the active scheduler.
    fs, dims, gaps, freq_unit, progress, n_jobs
        As for :class:`CepstralModel`.
    window, piece, average, freq_range, freq_exclude, freq_scale, resolution
        As for :class:`CepstralModel`. Windows are used however short the recordings are.
    missing : {"drop", "raise"}
        What to do with an unusable recording. By default a warning names it, and its row is NaN.

    Returns
    -------
    xarray.Dataset
        ``log_density`` over ``(subject, freq)`` or ``(subject, channel, freq)`` is the natural log
        of power per unit of frequency, corrected for the bias of the logarithm. It extends a few
        frequency bins beyond ``freq_range``, so that a narrow line at the edge can be found.
        ``window``, ``piece`` and ``average`` say how each recording was measured. The fit needs the
        other variables too, so keep them.

    See Also
    --------
    CepstralModel.from_spectra : Build a model from spectra.
    CepstralResults.spectra : The observed log-spectrum of each recording.

    Examples
    --------
    >>> import numpy as np
    >>> import cepstral_glm as cg
    >>> data = cg.datasets.make_sway_study(seed=0)  # simulated
    >>> spectra = cg.measure_spectra(data["series"], fs=25, window=10, piece=30)
    >>> spectra["log_density"].dims
    ('subject', 'freq')
    >>> res = cg.CepstralModel.from_spectra("~ age + FES", data, spectra=spectra).fit()
    >>> direct = cg.CepstralModel.from_formula("series ~ age + FES", data, fs=25, window=10).fit()
    >>> bool(np.allclose(res.params, direct.params))
    True
    """
    runner = Runner(n_jobs, progress)
    options = Settings(
        freq_scale=freq_scale,
        resolution=resolution,
        window=window,
        piece=piece,
        average=average,
        threads=runner.threads,
    )
    at_rate = partial(
        options.at_rate, freq_range=freq_range, freq_exclude=freq_exclude, freq_unit=freq_unit
    )
    reading = read(series, np.ones(count_recordings(series)), fs, None, dims, gaps)
    reading = screened_ahead(reading, at_rate, for_fit=False)
    # Whether rows are the trials of one recording matters only to a fit.
    layout = replace(reading.layout, shared_objects=0)
    study = assemble(replace(reading, layout=layout), at_rate, missing, True, for_fit=False)
    rows = np.flatnonzero(np.isin(reading.layout.source.rows, study.require_source().rows))
    dataset = _spread(_measured(study, at_rate(study.fs), runner), rows, len(layout.labels))
    if not layout.labelled:  # row numbers would clash when sites are joined
        return dataset
    return dataset.assign_coords(subject=layout.labels.rename("subject"))


def _measured(study: Study, settings: Settings, runner: Runner) -> xr.Dataset:
    """Return the Dataset of the usable recordings."""
    counted = Counted(study.require_source())
    source = Assessed(counted, settings.modelled_span, study.fs)
    # Sites must get the same cells of frequency, whatever their numbers of recordings.
    spectra = measure_power(study, source, study.usable.shape[1], settings, runner, any_size=True)
    if caution := filled_troughs_caution(spectra.coverage, study, settings):
        warn(caution, DataWarning)
    assert counted.shares is not None
    quality = replace(source.quality(runner), count_outlying=counted.shares.copy)
    return to_dataset(spectra, quality, study, settings)


def _spread(dataset: xr.Dataset, rows: Array, count: int) -> xr.Dataset:
    """Move the subjects of a Dataset to these ``rows`` of ``count``, with NaN in the others.

    The Dataset is emptied one variable at a time, since a copy of all would double the memory.
    """
    if len(rows) == count:
        return dataset
    result = xr.Dataset(coords=dataset.coords, attrs=dataset.attrs)
    for name in list(dataset.data_vars):
        spread = dataset[name].assign_coords(subject=rows).reindex(subject=np.arange(count))
        result[name] = spread.variable
        del dataset[name]
    return result


def count_recordings(series: Any) -> int:
    """Return the number of recordings, which no table of covariates gives here."""
    if isinstance(series, xr.DataArray):
        others = [dim for dim in series.dims if dim not in ("time", "channel", "epoch")]
        return series.sizes["subject" if "subject" in others else (others or series.dims)[0]]
    if hasattr(series, "info") and hasattr(series, "get_data"):
        raise TypeError("series must hold an MNE object per subject: give a list or a dict.")
    if not hasattr(series, "__len__") or getattr(series, "shape", None) == () or not len(series):
        raise ValueError("series must hold one or more recordings.")
    if isinstance(series, np.ndarray) and series.ndim == 1 and series.dtype != object:
        raise ValueError("series must have a row per recording. For a single one, give [series].")
    return len(series)
