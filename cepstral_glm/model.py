"""The model that users build."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr

from ._checks import warn
from ._parallel import Runner, cached_property
from .cepstra.copies import repeats_only
from .cepstra.excerpts import Excerpts
from .cepstra.value import Cepstra
from .estimators import Mixed
from .estimators import registry as estimators
from .estimators.solvers.random_effects.reml import REPEATS
from .exceptions import ConvergenceWarning, DataWarning, SelectionWarning
from .families import Power
from .families import registry as families
from .families.base import Family
from .families.power import screened_ahead
from .families.supplied import SuppliedOptions, SuppliedPower
from .from_measured import MeasuredOptions, read_measured
from .inference.core import Inference
from .inference.fit import Fit, regression_of
from .inputs.all_subjects import AllSubjects
from .inputs.design.scope import caller_names
from .inputs.readers.arguments import FormulaData, Reading, read
from .inputs.readers.layout_options import OF_RECORDINGS, OF_SPECTRA, LayoutOptions
from .inputs.readers.subset import Subset
from .inputs.recordings.in_memory import MemorySource
from .inputs.study import Study, assemble
from .inputs.supplied.arguments import SpectraData, read_spectra
from .new_recordings.excerpts import measure_excerpts
from .new_recordings.procedure import Procedure, why_not_repeatable
from .quality.source import Assessed
from .quality.table import Quality
from .report.analysis import Analysis
from .report.tables import stage1
from .results import CepstralResults
from .spectra.settings import Settings, default_k
from .storage.measured import is_measured
from .storage.records import Saved
from .whittle.all_ordinates import all_ordinates


class CepstralModel:
    r"""How the log-spectrum of a series depends on its subject's covariates.

    Subject :math:`j` has the log-spectrum

    .. math:: g_j(\omega) = \alpha(\omega) + x_j^\top \beta(\omega) + \xi_j(\omega),

    with every curve written in :math:`K` cosines. The weights of a series' cosines are its
    *cepstral coefficients*, or its *cepstrum*: the first is the overall level, and later ones add
    finer detail. Stage 1 estimates them from each recording's spectrum. Stage 2, :meth:`fit`,
    regresses them on the covariates.

    Parameters
    ----------
    endog : array_like of shape (N, T), list of arrays, DataFrame or DataArray
        A series per subject, or an MNE ``Raw``, ``Epochs`` or ``Evoked`` object. Lengths may
        differ, and NaN at either end is padding.
    exog : array_like or DataFrame of shape (N, P)
        The design as given: add a column of ones for an intercept.
    fs : float, str, array_like, Series or dict, optional
        Sampling rate; every frequency, in or out, is in its units. The default is the rate of
        the time stamps if there are any, and 1 otherwise. A column name, or a rate per series, lets
        rates differ; the band that all share is then modelled.
    dims : tuple of str, optional
        The axes of one recording held as a plain array: "time", and "epoch" or "channel" or both,
        in any order. Epochs are pooled, and a list of them may differ in length.
    gaps : {"drop", "allow"}
        ``"allow"`` keeps a series with NaN, masked samples or missing time stamps inside it, if
        at most half of it is missing.
    family : optional
        What is modelled, from :mod:`cepstral_glm.families`. The default is ``Power()``.
    k : int or {"auto", "aic", "bic", "gcv"}, optional
        Number of cepstral coefficients, and so the detail of the curves, or how to choose it.
        ``"auto"`` pools all subjects to decide, and treats narrow lines such as mains hum apart.
        It is the default, or ``"aic"`` with the paper's stage 1 (see ``debias``). For power and
        quantile spectra, an integer and the other rules use the paper's Whittle fit, which is
        another estimator; to fix the detail of the default one, give ``resolution``. ``"auto"``
        takes the Whittle fit only for unfiltered series of one rate and length, under 128 samples.
    resolution : float, optional
        The finest detail of the curves, in units of frequency. It fixes K, and keeps the default
        estimator and its treatment of lines.
    window : float, optional
        Length of the default estimator's Hann windows, in units of time. By default it is chosen
        for the study, and is no longer than the modelled range and its peaks need.
    piece : float, optional
        The duration over which windows are averaged before the logarithm is taken. A longer
        recording is cut into such pieces, so that its length cannot pass for an effect. By
        default it is the length of the study's short recordings, and the summary gives it.
    average : {"mean", "median"}
        How the windows of a piece are averaged, as in ``scipy.signal.welch``. The median resists
        a few bad seconds, such as blinks or movements. It is for the default family only.
    k_max : int, optional
        Largest K to try. By default that is 1,000 for ``"auto"``, and 256 for the others.
    periodogram : {"prewhitened", "raw"}
        For a Whittle fit. Prewhitening flattens each spectrum before measuring it, so that strong
        frequencies do not spill into weak ones. ``"raw"`` asks for a Whittle fit of series of any
        length, unless they have narrow lines or an option of the windows is given.
    debias : bool
        Correct the small systematic error of a Whittle fit. Windows are always corrected.
        ``periodogram="raw", debias=False`` is the paper's stage 1.
    detrend : {"constant", "linear"}
        What to remove from each series. A window always loses its own straight line.
    freq_range : (float, float), optional
        Model this band only.
    freq_scale : {"linear", "log"}
        ``"log"`` lays the cosines over ``log(f + c)``, with c chosen from the data, so that curves
        are finer at low frequencies. It changes what ``params`` and ``cepstra`` mean.
    freq_exclude : list of (float, float)
        Bands to leave out, such as ``[(49, 51)]``. Curves are NaN there.
    missing : {"drop", "raise"}
        What to do with subjects who have a missing covariate or an unusable series. Dropping
        gives one warning that names them.
    groups : str or array_like, optional
        Column name, or a label per series, that ties repeated recordings to one person.
    freq_unit : str, optional
        Name of the unit of frequency in tables and plots: by default "Hz", or "cycles per
        sample" at a rate of 1.
    progress : bool, optional
        Whether to show a progress bar; by default, on long work only.
    n_jobs : int, optional
        Number of threads, or -1 for one per core. The default is up to four.

    References
    ----------
    Li and Dong (2025). A cepstral model for efficient spectral analysis of covariate-dependent
    time series. *Journal of Computational and Graphical Statistics*.
    doi:10.1080/10618600.2025.2473936

    Examples
    --------
    >>> from cepstral_glm import CepstralModel, datasets
    >>> data = datasets.make_sway_study(seed=0)  # simulated
    >>> res = CepstralModel.from_formula("series ~ age + FES + ABC", data, fs=25).fit()
    >>> list(res.params.index)
    ['Intercept', 'age', 'FES', 'ABC']
    >>> bool(res.anova().loc["age", "pvalue"] < 0.05)
    True
    """

    # Set only in a model from ``from_spectra``.
    _spectra_options: SuppliedOptions | MeasuredOptions | None = None
    # Set only if ``subset`` was given.
    _subset: Subset | None = None

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        fs: Any = None,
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
        missing: Literal["drop", "raise"] = "drop",
        groups: Any = None,
        freq_unit: str | None = None,
        progress: bool | None = None,
        n_jobs: int | None = None,
    ) -> None:
        settings = Settings(
            "auto" if k is None else k,
            k_max,
            periodogram,
            debias,
            detrend,
            freq_scale,
            resolution=resolution,
            window=window,
            piece=piece,
            average=average,
        )
        if k is None:
            settings = replace(settings, k=default_k(settings))
        self._family, self._runner = families.resolve(family), Runner(n_jobs, progress)
        self._windowed = not (self._family.has_whittle_fit and settings.asks_for_whole_series)
        _check_options_of_windows(settings, self._family, self._windowed)
        settings = replace(settings, odd=self._family.is_odd, threads=self._runner.threads)
        at_rate = partial(
            settings.at_rate, freq_range=freq_range, freq_exclude=freq_exclude, freq_unit=freq_unit
        )
        self._at_rate, self._missing = at_rate, missing
        reading = read(endog, exog, fs, groups, dims, gaps)
        given = endog if isinstance(endog, FormulaData) else None
        options = {name: getattr(given, name, None) for name in OF_RECORDINGS}
        options |= {"fs": fs, "dims": dims, "gaps": gaps}
        self._layout: LayoutOptions | None = LayoutOptions.of(options, reading.left_scope)
        reading = screened_ahead(reading, at_rate if type(self._family) is Power else None)
        self._all_subjects = AllSubjects.of(reading)
        self._take_study(reading)
        self._forestall_edits()

    def _take_study(self, reading: Reading) -> None:
        self._study: Study = assemble(
            reading, self._at_rate, self._missing, self._windowed, self._family.varies_in_time
        )
        self._settings = self._at_rate(self._study.fs)

    def _forestall_edits(self) -> None:
        source = self._study.source
        if isinstance(source, MemorySource) and not source.private:
            self._study = replace(self._study, source=source.with_checksum())
            _ = self._stage1  # series too large to copy are fitted before they can be edited

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame | xr.Dataset,
        *,
        series: Any = None,
        by: Any = None,
        time: Any = None,
        epoch: Any = None,
        channel: Any = None,
        subset: Any = None,
        eval_env: Any = 0,
        **options: Any,
    ) -> Self:
        """Build a model from a formula.

        Parameters
        ----------
        formula : str
            Such as ``"series ~ age + C(sex)"``. The right side is patsy's. The left side is a
            Python expression that is evaluated series by series, such as ``np.diff(cop)``.
            One term in lme4's notation, ``(1 | id)`` or ``(1 + x | id)``, sets ``groups`` and makes
            :meth:`fit` mixed by default.
        data : DataFrame, Arrow table or xarray.Dataset
            A row per subject with arrays in the cells, a long table (see ``by``), a table of
            covariates alone (see ``series``), or a Dataset.
        series : array_like, dict, DataFrame or DataArray, optional
            The series, if the formula has no left side. Labelled ones are matched to the index
            of ``data``.
        by : str or list of str, optional
            The columns that identify a series in a table with a row per sample.
        time : str, optional
            The column or dimension of time stamps, which gives the order and the sampling rate.
        epoch, channel : str, optional
            The column or dimension that tells a recording's epochs, or its channels, apart. A
            dimension of that very name needs no argument.
        subset : array_like or Series, optional
            The rows of ``data`` to use: a boolean mask, or labels of its index. A Series of
            booleans is aligned by its index. The model is that of the cut data, and whatever is
            given apart with a value per row, such as ``series``, is cut too.
        eval_env : int
            How many calls up to look for the formula's functions and variables.
        **options
            As for :class:`CepstralModel`.

        Returns
        -------
        CepstralModel
        """
        names, rows = caller_names(eval_env), None
        if subset is not None:
            rows, data = Subset.of(subset, data, by, (time, epoch, channel))
            names, series = rows.of_names(names, formula), rows.cut(series, "series")
            options |= {
                name: rows.cut(options[name], name) for name in {"fs", "groups"} & {*options}
            }
        given = FormulaData(formula, data, names, series, by, time, epoch, channel)
        model = cls(given, None, **options)
        model._subset = rows
        return model

    @classmethod
    def from_spectra(
        cls,
        formula: str,
        data: pd.DataFrame | xr.Dataset,
        *,
        spectra: Any = None,
        freq: Any = None,
        scale: Literal["density", "amplitude", "db", "log10", "log"] = "density",
        averages: Any = None,
        by: Any = None,
        channel: Any = None,
        subset: Any = None,
        eval_env: Any = 0,
        **options: Any,
    ) -> Self:
        """Build a model of spectra that were computed elsewhere.

        Everything that needs no samples works as for recordings. Results with ``scale="density"``
        are in the units of the spectra, and total power is their integral.

        Parameters
        ----------
        formula : str
            As for :meth:`from_formula`, such as ``"psd ~ age + (1 | id)"``. The left side is empty
            if ``spectra`` is given.
        data : DataFrame, Arrow table or xarray.Dataset
            A row per recording, with an array or an MNE ``Spectrum`` or ``EpochsSpectrum`` in each
            cell; a long table (see ``by``); or covariates alone. Epochs' power is averaged.
        spectra : DataFrame, DataArray, Dataset, array_like or dict, optional
            The spectra, if the formula has no left side: a table whose columns are named by their
            frequencies, a DataArray with the dimension ``freq``, or the Dataset of
            :func:`measure_spectra`. Labelled ones are matched to the index of ``data``.
        freq : array_like or str, optional
            The frequencies, unless the spectra have their own; or the name of the column that holds
            them. They may be uneven, and may differ between recordings. Zero is left out.
        scale : {"density", "amplitude", "db", "log10", "log"}
            What the values are: linear power, its square root, or a logarithm of power.
        averages : float or str, optional
            The number of independent windows behind each spectrum, or the name of a column of
            those. The log of an average of m is too low by about ``1 / (2 m)``. That is corrected
            if m is given, which matters where it differs between recordings.
        by : str or list of str, optional
            The columns that identify a recording in a table with a row per frequency.
        channel : str, optional
            The column of a long table, or the dimension, that tells channels apart.
        subset : array_like or Series, optional
            The rows of ``data`` to use, as for :meth:`from_formula`.
        eval_env : int
            How many calls up to look for the formula's functions and variables.
        **options
            ``k`` (a number or ``"auto"``), ``resolution``, ``k_max``, ``freq_range``,
            ``freq_scale``, ``freq_exclude``, ``freq_unit``, ``missing``, ``groups``, ``progress``
            and ``n_jobs``, as for :class:`CepstralModel`, and ``dims``, such as
            ``("channel", "freq")``. By default the range is the one that all spectra share, the
            unit is Hz, and the axis is logarithmic if the steps of the grid grow with frequency.

        Returns
        -------
        CepstralModel

        Examples
        --------
        >>> import numpy as np
        >>> from scipy import signal
        >>> from cepstral_glm import CepstralModel, datasets
        >>> data = datasets.make_sway_study(seed=0)  # simulated
        >>> freq, psd = signal.welch(np.stack(data["series"]), fs=25, nperseg=128)
        >>> res = CepstralModel.from_spectra("~ age + FES", data, spectra=psd, freq=freq).fit()
        >>> bool(res.anova().loc["age", "pvalue"] < 0.05)
        True
        """
        names, rows = caller_names(eval_env), None
        if subset is not None:
            rows, data = Subset.of(subset, data, by, (freq, channel))
            names, spectra = rows.of_names(names, formula), rows.cut(spectra, "spectra")
            averages = rows.cut(averages, "averages")
            options["groups"] = rows.cut(options.get("groups"), "groups")
        given = SpectraData(formula, data, names, spectra, freq, scale, averages, by, channel)
        chosen = SuppliedOptions.of(options)
        model = cls.__new__(cls)
        model._subset = rows
        if is_measured(spectra):
            reading = read_measured(given, chosen)
            model._family, model._spectra_options = Power(), MeasuredOptions(chosen)
        else:
            reading = read_spectra(given, chosen.groups, chosen.dims)
            model._family, model._spectra_options = SuppliedPower(), chosen
        layout = {name: getattr(chosen if name == "dims" else given, name) for name in OF_SPECTRA}
        model._layout = LayoutOptions.of({} if is_measured(spectra) else layout, reading.left_scope)
        model._runner = Runner(chosen.n_jobs, chosen.progress)
        model._all_subjects = AllSubjects.of(reading)
        model._take_spectra(reading)
        return model

    def _take_spectra(self, reading: Reading) -> None:
        """Set the study, and fill the cache of ``_measurement``, so that nothing is measured."""
        assert self._spectra_options is not None
        applied = self._spectra_options.apply(reading, self._runner.threads)
        self._study, self._settings, self._measurement = applied

    def with_formula(self, formula: str, *, eval_env: Any = 0) -> Self:
        """Return a model of the same series with other covariates.

        It equals a model built afresh. The work on recordings is reused, unless missing
        covariates change who is in the study.

        Parameters
        ----------
        formula : str
            A right side, such as ``"~ age + sex"``, in the columns that the data had when this
            model was built. Groups from ``groups=`` stay; those of a term such as ``(1 | id)`` go
            with that term, and a warning says so if that leaves none. A ``subset`` stays.
        eval_env : int
            How many calls up to look for the formula's functions and variables.

        Returns
        -------
        CepstralModel
        """
        model = type(self).__new__(type(self))
        if self._study.supplied and self._spectra_options is None:
            raise ValueError("A saved fit does not hold the data; build the model again.")
        names, model._subset = caller_names(eval_env), self._subset
        model._layout = self._layout
        if self._subset is not None:
            names = self._subset.of_names(names, formula)
        if self._spectra_options is not None:
            for name in ("_family", "_runner", "_all_subjects", "_spectra_options"):
                setattr(model, name, getattr(self, name))
            model._take_spectra(self._reread(formula, names))
            return model
        source = self._study.require_source()
        for name in ("_family", "_runner", "_all_subjects", "_at_rate", "_missing", "_windowed"):
            setattr(model, name, getattr(self, name))
        model._take_study(self._reread(formula, names))
        rows, channels = model._study.require_source().rows, model._study.dropped_channels
        if np.array_equal(rows, source.rows) and channels == self._study.dropped_channels:
            model._study = replace(model._study, source=source)
            model._measurement = self._measurement
        else:
            source.require_unchanged()
            model._forestall_edits()
        return model

    def _reread(self, formula: str, names: Mapping[str, Any]) -> Reading:
        """Read another right side, and warn if it loses the groups."""
        reading, side = self._all_subjects.read(formula, names), self._study.design.side
        if reading.groups is None and side is not None and side.random is not None:
            term = f"({side.random.slopes} | {side.random.factor})"
            warn(
                f"The new formula lacks {term}, so recordings of the same {side.random.column!r} "
                "are now taken as independent, which can make errors and p-values far too small. "
                f"To keep the groups, write '{formula.strip()} + (1 | {side.random.factor})'. For "
                "a model without them, build a new one.",
                DataWarning,
            )
        return reading

    @cached_property
    def _measurement(self) -> tuple[Any, Quality | None]:
        settings = self._settings
        source: Any = Assessed(self._study.require_source(), settings.modelled_span, settings.fs)
        watched = replace(self._study, source=source)
        measurement = self._family.measure(watched, settings, self._runner)
        return measurement, source.quality(self._runner)

    @cached_property
    def _stage1(self) -> Cepstra:
        measured, quality = self._measurement
        cepstra = self._family.reduce(measured, self._study, self._settings)
        cepstra = self._family.finish(cepstra, self._study, self._settings, quality)
        for message, category in cepstra.diagnostics.cautions:
            warn(message, category)
        return cepstra

    @cached_property
    def _excerpts(self) -> Excerpts | None:
        """The cepstra of the recordings' beginnings; None if the recordings cannot be read."""
        study, stage1 = self._study, self._stage1
        if study.source is None or why_not_repeatable(stage1, self._family):
            return None
        procedure = Procedure.of(study, stage1, self._family, self._settings)
        try:
            return measure_excerpts(procedure, study, self._runner)
        except (ValueError, OSError):  # they were edited or moved, and the fit must still be saved
            return None

    @cached_property
    def _labelled_cepstra(self) -> xr.Dataset:
        return stage1.cepstra_dataset(self._study, self._stage1)

    @property
    def cepstra(self) -> xr.Dataset:
        """Stage 1: ``cepstrum(subject, quefrency)``, ``n_samples``, ``loss`` and ``converged``.

        If a recording is in the study more than once, ``is_copy`` marks all but its first row.
        Each call gives a new Dataset, so edits reach neither the model nor its fits.
        """
        return self._labelled_cepstra.copy(deep=True)

    @property
    def exog(self) -> pd.DataFrame:
        """The design matrix of the subjects used."""
        design = self._study.design
        return pd.DataFrame(design.matrix, self._study.index, list(design.columns), copy=True)

    @property
    def dropped(self) -> pd.Series:
        """Why each subject that is not used was dropped, indexed by subject."""
        return stage1.dropped_subjects(self._study)

    @property
    def quality(self) -> pd.DataFrame:
        """By subject, what the checks of the recordings rest on.

        ``missing``, ``flat``, ``resting`` and ``outlying`` are shares of the samples. The ``level``
        is the natural log of the series' variance over the median subject's: 2.3 is ten times the
        power. ``drift`` is the share of that variance in a straight line. A series has no power
        below ``power_from`` or above ``power_to``. Then come ``fs``, ``duration``, and what an MNE
        object says of its filters and reference. Several channels each get a row, and
        ``left_out`` says why one is not used. ``bursts`` is how far a few windows raise the power:
        the largest log of their mean over their median, in four bands. This runs stage 1 if no fit
        has yet, and on first use reads the series again to count ``outlying``.
        """
        study = self._study
        study.require_recordings("model.quality")
        return (self._stage1.quality or Quality.unknown(len(study.labels))).table(study)

    @property
    def formula(self) -> str | None:
        """The formula, if the model has one."""
        return self._study.formula

    @property
    def fs(self) -> float | None:
        """The sampling rate, as given or inferred; the lowest, if rates differ; None of spectra."""
        return None if self._study.supplied else self._study.fs

    def periodogram(self) -> xr.DataArray:
        """Return the periodogram of each whole series, on the scale ``|DFT|^2 / T``.

        These are the ordinates of a Whittle fit; the default estimator averages shorter windows.

        Returns
        -------
        xarray.DataArray
            Over ``(subject, freq)``. If lengths differ it is over ``(subject, ordinate)``,
            padded with NaN, and ``freq`` is a two-dimensional coordinate. Channels, and the levels
            of ``Quantile``, add their dimensions. For coherency and ``TimeVarying`` these are
            the channels' ordinary periodograms.
        """
        study = self._study
        study.require_recordings("periodogram()")
        series, parts = self._family.series(study), self._family.series_axes(study)
        ordinates = all_ordinates(series, self._settings, self._runner)
        return stage1.periodogram_array(study, parts, *ordinates, self._settings.freq_unit)

    def fit(self, method: Any = None, **options: Any) -> CepstralResults:
        """Regress the cepstra on the covariates. Stage 1 is computed once and reused.

        Parameters
        ----------
        method : str or estimator, optional
            ``"ols"``, ``"mixed"``, ``"rrr"``, ``"envelope"``, ``"response_envelope"``, ``"sir"``,
            ``"sparse"``, ``"sparse_rrr"``, ``"sparse_envelope"`` or ``"mrce"``;
            an :class:`~cepstral_glm.estimators.Estimator`; or a scikit-learn multi-output linear
            regressor, which is cloned. The default is ``"mixed"`` if the formula has a term such as
            ``(1 | id)``, and ``"ols"`` otherwise.
        **options
            The parameters of the method's class in :mod:`cepstral_glm.estimators`.

        Returns
        -------
        CepstralResults
        """
        if method is None:
            method = "ols" if self._study.design.random is None else "mixed"
        estimator = estimators.resolve(method, options)
        groups = self._study.groups
        # Copies in other units differ in their level, so the estimator cannot know them.
        if isinstance(estimator, Mixed) and groups and repeats_only(self._stage1, groups.codes):
            raise ValueError(REPEATS)
        fit = Fit.of(regression_of(self._study, self._stage1), estimator)
        for message in fit.estimate.cautions:
            warn(message, SelectionWarning)
        if not fit.estimate.converged:
            warn(f"The {fit.title} fit did not converge.", ConvergenceWarning)
        analysis = Analysis(self._study, Inference(self._stage1, fit, runner=self._runner))
        excerpts = partial(getattr, self, "_excerpts")
        saved = Saved(
            analysis, self._family, self._settings, layout=self._layout, excerpts=excerpts
        )
        return CepstralResults(self, saved, self._runner)

    def __repr__(self) -> str:
        study = self._study
        held = "supplied spectra"
        if not study.supplied:
            held = f"series of {stage1.describe_lengths(study)} samples, fs={study.fs:g}"
        formula = study.formula or ", ".join(study.design.columns)
        return f"<{type(self).__name__}: {formula}; {len(study.labels)} {held}>"


def _check_options_of_windows(settings: Settings, family: Family, windowed: bool) -> None:
    """Refuse ``window``, ``piece`` and ``average`` where they would be ignored."""
    given = " and ".join(settings.options_of_windows)
    if given and family.varies_in_time:
        raise ValueError(
            f"TimeVarying has a window of its own, and keeps the windows apart; leave out {given}."
        )
    if settings.average == "median" and not family.has_median:
        raise ValueError(
            f"average='median' is for log power, and {type(family).__name__} has no median over "
            "windows. Leave it out, and set spoilt stretches to NaN with gaps='allow'."
        )
    if given and not windowed:
        raise ValueError(
            f"k={settings.k!r} asks for the Whittle fit, which has no windows. Leave out {given}, "
            "or give resolution= in place of k."
        )


def restored(saved: Saved) -> CepstralResults:
    """Return the results of a saved fit, with a model that has its stage 1 but no series."""
    model = CepstralModel.__new__(CepstralModel)
    model._family, model._settings, model._runner = saved.family, saved.settings, Runner(None, None)
    model._study, model._stage1 = saved.analysis.study, saved.analysis.stage1
    model._layout, model._excerpts = saved.layout, saved.excerpts()
    inference = replace(saved.analysis.inference, runner=model._runner)
    saved = replace(saved, analysis=replace(saved.analysis, inference=inference))
    return CepstralResults(model, saved, model._runner)
