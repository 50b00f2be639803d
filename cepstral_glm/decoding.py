"""Cepstra as the features of a scikit-learn pipeline."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from ._checks import listing, plain
from ._parallel import Runner
from ._typing import Array
from .basis.axes import POINTS_PER_FUNCTION
from .basis.cosines import fourier_frequencies
from .cepstra.projection import bridged_cells
from .cepstra.reduction import fixed_projection
from .families.base import Family
from .inputs.readers.arguments import Reading, read
from .inputs.recordings.faults import MIN_SEGMENT_SAMPLES
from .measuring import count_recordings
from .model import CepstralModel
from .new_recordings.procedure import Procedure, parts_of
from .spectra.cells import Cells

try:
    from sklearn.base import BaseEstimator, TransformerMixin
    from sklearn.utils import Tags
    from sklearn.utils.validation import check_is_fitted
except ImportError as error:
    raise ImportError(
        "cepstral_glm.decoding needs scikit-learn 1.6 or later: pip install 'cepstral-glm[sklearn]'"
    ) from error

__all__ = ["CepstralTransformer"]

_NO_ROW_IS_DROPPED = "A transformer keeps every row, so correct these or leave them out of X and y."
_NO_CHANNEL_IS_DROPPED = (
    "Every recording needs every channel: interpolate the lacking ones, or leave them out of all "
    "recordings."
)


class CepstralTransformer(TransformerMixin, BaseEstimator):
    """Turn each recording into its cepstral coefficients, for a scikit-learn pipeline.

    :meth:`fit` chooses the window, the piece, the number K of coefficients and the narrow lines to
    leave out, as :class:`~cepstral_glm.CepstralModel` would without covariates. By default it also
    keeps the finer coefficients that the model's test uses, because what you want to predict may
    depend on details that the mean spectrum lacks. :meth:`transform` then measures any recordings
    with those same choices.

    All the features have the same unit, and the distance between two rows of features is the
    distance between the two smooth log-spectra. So give them to a penalised model as they are. A
    ``StandardScaler`` would make the fine coefficients, which are mostly noise, as large as the
    coarse ones.

    Parameters
    ----------
    fs : float, optional
        The sampling rate. By default it is that of the time stamps or of the MNE objects, or 1.
    dims : tuple of str, optional
        The axes of one recording held as a plain array. For an array of shape (epochs, channels,
        time) with a row of features per epoch, give ``("channel", "time")``.
    gaps, family, k, resolution, window, piece, average, k_max, periodogram, debias, detrend
        As for :class:`~cepstral_glm.CepstralModel`. The family cannot be ``TimeVarying``.
    freq_range, freq_scale, freq_exclude, freq_unit, n_jobs
        As for :class:`~cepstral_glm.CepstralModel`.

    Attributes
    ----------
    k_ : int
        The number of coefficients of each channel.
    resolution_ : float
        The finest detail of the curves, in units of frequency.
    lines_ : tuple of float
        The frequencies of narrow lines, such as mains hum, which the features leave out.

    See Also
    --------
    cepstral_glm.CepstralModel : The model, with all its options.
    cepstral_glm.CepstralResults.features : The band power, peaks and 1/f fit of each recording.

    Notes
    -----
    No row is dropped, and no feature is NaN. If a recording is unusable, lacks a channel or has one
    marked as bad, an error names it.

    Examples
    --------
    >>> from sklearn.linear_model import RidgeCV
    >>> from sklearn.pipeline import make_pipeline
    >>> from cepstral_glm import datasets
    >>> data = datasets.make_sway_study(seed=0)  # simulated
    >>> pipeline = make_pipeline(CepstralTransformer(fs=25), RidgeCV())
    >>> cepstra, ridge = pipeline.fit(data["series"], data["age"])
    >>> cepstra.weights_to_curve(ridge.coef_).dims
    ('freq',)
    """

    def __init__(
        self,
        *,
        fs: float | None = None,
        dims: Sequence[str] | None = None,
        gaps: Literal["drop", "allow"] = "drop",
        family: Family | None = None,
        k: int | Literal["auto", "aic", "bic", "gcv"] | None = None,
        resolution: float | None = None,
        window: float | None = None,
        piece: float | None = None,
        average: Literal["mean", "median"] = "mean",
        k_max: int | None = None,
        periodogram: Literal["prewhitened", "raw"] = "prewhitened",
        debias: bool = True,
        detrend: Literal["constant", "linear"] = "constant",
        freq_range: tuple[float, float] | None = None,
        freq_scale: Literal["linear", "log"] = "linear",
        freq_exclude: Sequence[tuple[float, float]] = (),
        freq_unit: str | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.fs = fs
        self.dims = dims
        self.gaps = gaps
        self.family = family
        self.k = k
        self.resolution = resolution
        self.window = window
        self.piece = piece
        self.average = average
        self.k_max = k_max
        self.periodogram = periodogram
        self.debias = debias
        self.detrend = detrend
        self.freq_range = freq_range
        self.freq_scale = freq_scale
        self.freq_exclude = freq_exclude
        self.freq_unit = freq_unit
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any = None) -> Self:
        """Choose the window, the piece, K and the narrow lines from the training recordings.

        Parameters
        ----------
        X : array_like of shape (N, T) or (N, ...), list, Series, DataFrame or DataArray
            Two or more recordings, in any layout that the ``endog`` of
            :class:`~cepstral_glm.CepstralModel` takes, or a table with one column of recordings.
        y : None
            Ignored.

        Returns
        -------
        CepstralTransformer

        See Also
        --------
        transform : The cepstral coefficients of recordings.
        """
        if np.iterable(self.fs) and getattr(self.fs, "ndim", 1):
            raise TypeError(
                "fs must be one number, since cross-validation does not split a parameter. "
                "Recordings of different rates need time stamps, or to be MNE objects."
            )
        recordings = _recordings(X)
        if (count := count_recordings(recordings)) < 2:
            raise ValueError("fit needs two or more recordings, and X has one (n_samples=1).")
        options = self.get_params(deep=False)
        with _without_advice_to_drop():
            model = CepstralModel(
                recordings, np.ones(count), missing="raise", progress=False, **options
            )
        study = model._study
        if study.channels is not None:
            _require_channels(study.usable, study.channels.names, study.labels)
        cepstra = model._stage1
        if cepstra.detail is not None and self.resolution is None:
            # K was chosen without knowing the target. So keep what the model's own test keeps, to
            # find effects that are too faint to raise K.
            basis = cepstra.basis.resized(cepstra.detail[0].size)
            cepstra = replace(cepstra, coefs=cepstra.detail, basis=basis)
        self._procedure = Procedure.of(study, cepstra, model._family, model._settings)
        axis = self._procedure.basis.main
        self.k_, self.resolution_, self.lines_ = axis.size, axis.resolution, axis.lines
        return self

    def transform(self, X: Any, *, fs: Any = None) -> Array:
        """Return the cepstral coefficients of recordings, measured as ``fit`` chose.

        Parameters
        ----------
        X : array_like, list, Series, DataFrame or DataArray
            One or more recordings, of any lengths. Named channels are matched by name.
        fs : float or array_like, optional
            Their sampling rate, or a rate for each, in place of the transformer's ``fs``.

        Returns
        -------
        ndarray of shape (N, n_features)
            A row per recording, in order: the K coefficients of the first channel, then those of
            the second, and so on.

        See Also
        --------
        fit : Choose how the recordings are measured.
        get_feature_names_out : The names of the features.
        features_to_curve : The log-spectrum that features describe.
        """
        check_is_fitted(self)
        procedure, recordings = self._procedure, _recordings(X)
        ones, rate = np.ones(count_recordings(recordings)), self.fs if fs is None else fs
        reading = read(recordings, ones, rate, None, self.dims, self.gaps)
        fitted, given, labels = procedure.channels, reading.layout.channels, reading.layout.labels
        if fitted and given and fitted.named and given.named:
            shared = [name in given.names for name in fitted.names]
            _require_channels(np.tile(shared, (len(labels), 1)), fitted.names, labels)
        features = np.empty((len(labels), procedure.basis.size))
        # A study is measured on the grid of its lowest rate, so rows of other rates would depend
        # on their batch.
        _, groups = np.unique(reading.rates, return_inverse=True)
        for group in range(groups.max() + 1):
            rows = np.flatnonzero(groups == group)
            some = _take(reading, rows) if groups.any() else reading
            with _without_advice_to_drop():
                measured = procedure.measure(some, "raise", Runner(self.n_jobs, False))
            if (channels := measured.study.channels) is not None:
                _require_channels(measured.study.usable, channels.names, labels[rows])
            features[rows] = measured.coefs.reshape(len(rows), -1)
        return features

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Name the features, such as ``cepstrum0``, or ``Cz_cepstrum0`` if there are channels.

        Parameters
        ----------
        input_features : None
            Ignored, since the names of samples say nothing of the features.

        Returns
        -------
        ndarray of str

        See Also
        --------
        transform : The cepstral coefficients of recordings.
        """
        check_is_fitted(self)
        basis = self._procedure.basis
        prefixes = ["".join(f"{_joined(label)}_" for label in part) for part in parts_of(basis)]
        return np.array([f"{p}cepstrum{k}" for p in prefixes for k in range(self.k_)], object)

    def weights_to_curve(self, weights: ArrayLike) -> xr.DataArray:
        """Turn a linear model's weights into the weight that it gives to each frequency.

        ``features @ weights`` equals the mean over ``freq`` of this curve times the recording's
        log-spectrum, summed over any channels. Do not read the weights as effects, because a model
        also gives weight to frequencies that only help it to cancel noise. To see where the
        spectrum varies with the prediction, compute the model's pattern with
        :meth:`features_to_curve`.

        Parameters
        ----------
        weights : array_like of shape (n_features,) or (n_targets, n_features)
            Such as a model's ``coef_``. After a ``StandardScaler``, divide them by its ``scale_``.

        Returns
        -------
        xarray.DataArray
            The curve over ``([target,] [channel,] freq)``. The frequencies are evenly spaced, even
            with ``freq_scale="log"``. The curve is NaN in excluded frequency bands, and zero at
            narrow lines. The spectrum is interpolated under a narrow line, so the frequencies at
            its edges also carry the weight of the interpolated part.

        See Also
        --------
        features_to_curve : The log-spectrum that features describe.
        """
        values = self._by_part(weights, "weights")
        procedure, freq = self._procedure, self._frequencies()
        modelled = procedure.settings.modelled(freq)
        cells = Cells.at(freq[modelled])
        # The features are a linear map of the log-spectrum, and its transpose carries weights back.
        # The cosines alone would not: they are not orthonormal on a log axis, or around a gap.
        skipped = bridged_cells(cells, procedure.fixed.bridged)
        projection = fixed_projection(cells, skipped, procedure.settings)
        to_features = linalg.cho_solve((projection.triangle, False), projection.weighted.T)
        curves = np.full((*values.shape[:-1], len(freq)), np.nan)
        curves[..., modelled] = modelled.sum() * values @ to_features
        return self._labelled(curves, freq, "target", "weight")

    def features_to_curve(self, features: ArrayLike) -> xr.DataArray:
        """Turn features into the smooth log-spectrum that they describe.

        Given ``np.cov(features.T) @ weights``, it returns the model's *pattern*:
        the covariance of the log-spectrum at each frequency with the model's output.

        Parameters
        ----------
        features : array_like of shape (n_features,) or (N, n_features)
            Rows from :meth:`transform`, or differences of such rows.

        Returns
        -------
        xarray.DataArray
            Over ``([row,] [channel,] freq)``, at the frequencies of :meth:`weights_to_curve`. For
            power it is the natural log of the density times half the sampling rate of the fit.

        See Also
        --------
        weights_to_curve : The weight that a linear model gives to each frequency.
        transform : The cepstral coefficients of recordings.
        """
        values, freq = self._by_part(features, "features"), self._frequencies()
        basis = self._procedure.basis
        return self._labelled(values @ basis.main.values(freq).T, freq, "row", basis.quantity.name)

    def _by_part(self, given: ArrayLike, name: str) -> Array:
        """Check one or more rows of a value per feature, and reshape them to (..., channels, K)."""
        check_is_fitted(self)
        basis, values = self._procedure.basis, np.asarray(given, float)
        if values.ndim not in (1, 2) or values.shape[-1] != basis.size:
            raise ValueError(
                f"{name} must have the shape ({basis.size},) or (n, {basis.size}), with a value "
                f"for each of this transformer's features; got {values.shape}."
            )
        return values.reshape(*values.shape[:-1], *basis.shape)

    def _frequencies(self) -> Array:
        """Return a window's Fourier frequencies; for a Whittle fit, enough to draw its detail."""
        settings, windowing = self._procedure.settings, self._procedure.fixed.windowing
        if windowing is not None:
            length = windowing.window
        else:
            length = round(2 * POINTS_PER_FUNCTION * settings.fs / self.resolution_)
        return fourier_frequencies(length, settings.band) * settings.fs

    def _labelled(self, curves: Array, freq: Array, rows: str, name: str) -> xr.DataArray:
        basis = self._procedure.basis
        coords: dict[str, Any] = {axis.dim: axis.points() for axis in basis.labelled}
        coords["freq"] = ("freq", freq, basis.main.attrs)
        dims = [rows, *coords][-curves.ndim :]
        return xr.DataArray(curves, coords, dims, name)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        tags.input_tags.allow_nan = self.gaps == "allow"
        return tags


def _recordings(X: Any) -> Any:
    """Take the recordings out of what scikit-learn hands over."""
    if sparse.issparse(X):
        raise TypeError("X must hold recordings, and cannot be a sparse matrix.")
    if hasattr(X, "info") and hasattr(X, "get_data"):
        raise TypeError(
            "X must hold several recordings. For a row per epoch, give epochs.get_data(), with "
            "fs=epochs.info['sfreq'] and dims=('channel', 'time')."
        )
    if not hasattr(X, "__len__") and hasattr(X, "__array__"):
        X = np.asarray(X)
    if isinstance(X, np.ndarray) and X.dtype != object:
        _check_array(X)
    elif isinstance(X, pd.DataFrame | np.ndarray) and X.ndim == 2 and X.size:
        table = X.iloc if isinstance(X, pd.DataFrame) else X
        if _is_recording(table[0, 0]):
            if X.shape[1] > 1:
                raise ValueError(
                    f"X has {X.shape[1]} columns, and its cells hold recordings. Give one column, "
                    "or use a ColumnTransformer with a CepstralTransformer for each."
                )
            X = table[:, 0]
    # A bootstrap repeats labels, and so does a table with several recordings of a person.
    if isinstance(X, pd.Series | pd.DataFrame) and X.index.has_duplicates:
        return X.reset_index(drop=True)
    return X


def _is_recording(cell: Any) -> bool:
    return isinstance(cell, list | tuple) or hasattr(cell, "get_data") or np.ndim(cell) > 0


def _check_array(X: Array) -> None:
    """Refuse an array that cannot hold recordings, in the words that scikit-learn uses."""
    if X.dtype.kind == "c":
        raise ValueError("Complex data not supported: give the real part or the modulus of X.")
    if X.ndim == 1:
        raise ValueError("X needs a row per recording. Reshape your data: a single one is [X].")
    if X.ndim == 2 and X.shape[1] < MIN_SEGMENT_SAMPLES:
        raise ValueError(
            f"X has {X.shape[1]} feature(s) (shape={X.shape}) while a minimum of "
            f"{MIN_SEGMENT_SAMPLES} is required. Each row is a recording, with a column per sample."
        )


def _take(reading: Reading, rows: Array) -> Reading:
    """Keep some of the recordings, which have a column of ones as their only covariate."""
    layout = reading.layout
    layout = replace(
        layout,
        labels=layout.labels[rows],
        source=layout.source.take(rows),
        rates=layout.rates[rows],
        columns={name: np.ones(len(rows)) for name in layout.columns},
        acquisition=None if layout.acquisition is None else layout.acquisition.iloc[rows],
        event_spans=None,
    )
    return replace(reading, layout=layout, rates=reading.rates[rows])


def _require_channels(present: Array, names: Sequence[Any], labels: pd.Index) -> None:
    """Refuse recordings whose channels are not all ``present`` (N, C)."""
    if not present.all():
        row = int(np.flatnonzero(~present.all(axis=1))[0])
        lacking = [name for name, there in zip(names, present[row], strict=True) if not there]
        others = labels[~present.all(axis=1)][1:]
        also = f" So are channels of {listing(others)}." if len(others) else ""
        raise ValueError(
            f"The channels {listing(lacking)} of the recording {plain(labels[row])!r} are absent "
            f"or marked as bad.{also} {_NO_CHANNEL_IS_DROPPED}"
        )


@contextmanager
def _without_advice_to_drop() -> Iterator[None]:
    """Reword the model's errors that point to ``missing="drop"``, which a transformer lacks."""
    try:
        yield
    except ValueError as error:
        message = str(error).replace("Mend them, or pass missing='drop'.", _NO_ROW_IS_DROPPED)
        _, of_channels, notes = message.partition("With missing='drop' this would happen: ")
        if of_channels:
            notes = notes.replace("is left out", "is unusable").replace(" (see model.quality)", "")
            message = f"{notes} {_NO_CHANNEL_IS_DROPPED}"
        if message == str(error):
            raise
        raise ValueError(message) from None


def _joined(label: Any) -> str:
    """Write a channel's name, or those of a pair."""
    return "-".join(map(str, label)) if isinstance(label, tuple) else str(label)
