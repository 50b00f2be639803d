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
    r"""A regression of the log-spectra of recordings on their covariates.

    Most users build it with :meth:`from_formula`, or with :meth:`from_spectra` if they have spectra
    rather than recordings, and then call :meth:`fit`. The options below are also those of
    :meth:`from_formula`.

    In this model, recording :math:`j` with the covariates :math:`x_j` has the log-spectrum

    .. math:: g_j(\omega) = \alpha(\omega) + x_j^\top \beta(\omega) + \xi_j(\omega),

    where :math:`\alpha` is the intercept, :math:`\beta` holds the effect curves, and :math:`\xi_j`
    is the recording's own departure from them. Every curve is a sum of :math:`K` cosine waves. The
    weights of a recording's cosines are its *cepstral coefficients*, or its *cepstrum*: the first
    is the overall level, and later ones add finer detail. Stage 1 estimates them from each
    recording's spectrum. Stage 2, :meth:`fit`, regresses them on the covariates.

    Parameters
    ----------
    endog : array_like of shape (N, T), list of arrays, DataFrame or DataArray
        The N recordings, each of which is an array or an MNE ``Raw``, ``Epochs`` or ``Evoked``
        object. Their lengths may differ, and NaN at either end is trimmed as padding.
    exog : array_like or DataFrame of shape (N, P)
        The design matrix, which is used as it is. Add a column of ones for an intercept.
    fs : float, str, array_like, Series or dict, optional
        The sampling rate. Every frequency that you give or get is in its units. The default is the
        rate of the time stamps if there are any, and 1 otherwise. If the rates differ, give the
        name of a column or a rate for each recording. The frequencies that all the recordings share
        are then modelled.
    dims : tuple of str, optional
        The axes of one recording that is held as a plain array, such as ``("channel", "time")``.
        They are "time", with "epoch" or "channel" or both, in any order. Epochs are pooled into one
        spectrum, and those in a list may differ in length.
    gaps : {"drop", "allow"}
        What to do with a series that has NaN, masked samples or missing time stamps inside it. By
        default it is unusable (see ``missing``). ``"allow"`` keeps it if at most half of it is
        missing.
    family : optional
        What is modelled, from :mod:`cepstral_glm.families`. The default is ``Power()``.
    k : int or {"auto", "aic", "bic", "gcv"}, optional
        The number of cepstral coefficients, which sets the detail of the curves, or the rule that
        chooses it. The default is ``"auto"``, which decides from all the recordings together, and
        reports narrow lines such as mains hum apart. With the paper's stage 1 (see ``debias``) the
        default is ``"aic"``.

        For power and quantile spectra, an integer or any other rule also changes stage 1, from
        averaged windows to the paper's Whittle fit. To fix the detail and keep the default stage 1,
        give ``resolution`` instead. ``"auto"`` uses the Whittle fit only for unfiltered series that
        all have the same rate and length, of under 128 samples.
    resolution : float, optional
        The finest detail of the curves, in units of frequency. It fixes K, and keeps the default
        stage 1 with its treatment of narrow lines.
    window : float, optional
        The duration of the Hann windows of the default stage 1, which is in seconds if ``fs`` is in
        Hz. By default it is chosen for the study, to be no longer than is needed for the modelled
        range and its peaks.
    piece : float, optional
        The duration over which windows are averaged before the logarithm is taken. A longer
        recording is cut into such pieces, so that a difference in length is not mistaken for an
        effect. By default it is the length of the study's short recordings, and the summary reports
        it.
    average : {"mean", "median"}
        How the windows of a piece are averaged, as in ``scipy.signal.welch``. The median resists
        a few bad seconds, such as blinks or movements. It is for the default family only.
    k_max : int, optional
        The largest K to try. By default that is 1,000 for ``"auto"``, and 256 for the other rules.
    periodogram : {"prewhitened", "raw"}
        The periodogram that a Whittle fit uses. Prewhitening flattens each spectrum before it is
        measured, so that power does not leak from strong frequencies into weak ones. ``"raw"`` also
        asks for a Whittle fit, whatever the length of the series, unless they have narrow lines or
        you give an option of the windows, such as ``window``.
    debias : bool
        Correct the small bias of a Whittle fit. The bias of averaged windows is always corrected.
        ``periodogram="raw", debias=False`` gives the paper's stage 1.
    detrend : {"constant", "linear"}
        Remove the mean or the linear trend of each series. Each window has its own linear trend
        removed in either case.
    freq_range : (float, float), optional
        The modelled range. Frequencies outside it are ignored.
    freq_scale : {"linear", "log"}
        ``"log"`` lays the cosines over ``log(f + c)``, where c is chosen from the data, so that the
        curves show finer detail at low frequencies. This changes the meaning of ``params`` and
        ``cepstra``.
    freq_exclude : list of (float, float)
        Frequency bands to leave out, such as ``[(49, 51)]``. The curves are NaN there.
    missing : {"drop", "raise"}
        What to do with recordings that have a missing covariate or an unusable series. If they are
        dropped, one warning names them all.
    groups : str or array_like, optional
        The person to whom each recording belongs, as the name of a column or a label for each
        recording. Give it if people were recorded more than once. It does not name the groups that
        you compare, which belong in the formula.
    freq_unit : str, optional
        Name of the unit of frequency in tables and plots: by default "Hz", or "cycles per
        sample" at a rate of 1.
    progress : bool, optional
        Whether to show a progress bar. By default one appears only for long computations.
    n_jobs : int, optional
        Number of threads, or -1 for one per core. The default is up to four.

    See Also
    --------
    CepstralResults : The tables, tests and plots of a fit.
    measure_spectra : Measure spectra that can be fitted without the samples.
    trials : Make a table with a row for each trial of MNE objects.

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
        """Build a model from a formula and a table of recordings and covariates.

        Parameters
        ----------
        formula : str
            Such as ``"series ~ age + C(sex)"``. The left side names the recordings, and may be a
            Python expression that is evaluated for each of them, such as ``np.diff(cop)``. The
            right side follows patsy's syntax, which is close to R's. It may have one random term in
            lme4's notation, ``(1 | id)`` or ``(1 + x | id)``, which sets ``groups`` and makes the
            mixed model the default of :meth:`fit`.
        data : DataFrame, Arrow table or xarray.Dataset
            Usually a table with a row for each recording, in which the cells of one column hold
            arrays or MNE objects. It may also be a long table with a row for each sample (see
            ``by``), a table of covariates alone (see ``series``), or a Dataset.
        series : array_like, dict, DataFrame or DataArray, optional
            The recordings, if they are not in ``data``. The formula then has no left side. If they
            have labels, these are matched to the index of ``data``.
        by : str or list of str, optional
            The columns that identify a recording, in a table with a row for each sample.
        time : str, optional
            The column or dimension of time stamps, which gives the order and the sampling rate.
        epoch, channel : str, optional
            The column or dimension that identifies the epochs, or the channels, of a recording.
            Dimensions that are called "epoch" and "channel" are found without these arguments.
        subset : array_like or Series, optional
            The rows of ``data`` to use, as a boolean mask or as labels of its index. A Series of
            booleans is aligned by its index. The model is the same as if you had given only those
            rows. Other arguments with a value for each row, such as ``series``, are cut to match.
        eval_env : int
            Where to look for the functions and variables that the formula names. 0 is the code that
            calls this method, 1 is the code that called that, and so on.
        **options
            The options of :class:`CepstralModel`, such as the sampling rate ``fs``, ``freq_range``
            and ``groups``.

        Returns
        -------
        CepstralModel

        See Also
        --------
        fit : Fit the model.
        from_spectra : Build a model from spectra.
        with_formula : A model of the same recordings with other covariates.
        trials : Make a table with a row for each trial of MNE objects.

        Examples
        --------
        Each cell of the column ``series`` holds 30 s of simulated sway, sampled at 25 Hz.

        >>> from cepstral_glm import CepstralModel, datasets
        >>> data = datasets.make_sway_study(seed=0)  # simulated
        >>> model = CepstralModel.from_formula("series ~ age + FES + ABC", data, fs=25)
        >>> model
        <CepstralModel: series ~ age + FES + ABC; 29 series of 750 samples, fs=25>

        The recordings may also be an array with a row for each row of the table.

        >>> import numpy as np
        >>> sway = np.stack(data["series"])
        >>> CepstralModel.from_formula("~ age", data, series=sway, fs=25, freq_range=(0.5, 10))
        <CepstralModel: ~ age; 29 series of 750 samples, fs=25>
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
        """Build a model from spectra that were computed elsewhere.

        Everything that does not need the samples works as it does for recordings. Results with
        ``scale="density"`` are in the units of your spectra, and total power is their integral.

        Parameters
        ----------
        formula : str
            As for :meth:`from_formula`, such as ``"psd ~ age + (1 | id)"``. The left side is empty
            if ``spectra`` is given.
        data : DataFrame, Arrow table or xarray.Dataset
            Usually a table with a row for each recording, in which the cells of one column hold
            arrays, or MNE ``Spectrum`` or ``EpochsSpectrum`` objects. Power is averaged over
            epochs. It may also be a long table (see ``by``), or a table of covariates alone (see
            ``spectra``).
        spectra : DataFrame, DataArray, Dataset, array_like or dict, optional
            The spectra, if they are not in ``data``. They may be an array with a row for each
            recording, a table whose columns are named by their frequencies, a DataArray with the
            dimension ``freq``, or the Dataset of :func:`measure_spectra`. If they have labels,
            these are matched to the index of ``data``.
        freq : array_like or str, optional
            The frequencies, or the name of the column that holds them, unless the spectra carry
            their own. They may be unevenly spaced, and may differ between recordings. The frequency
            zero is left out.
        scale : {"density", "amplitude", "db", "log10", "log"}
            What the values are: linear power, its square root, or a logarithm of power.
        averages : float or str, optional
            The number m of independent windows that were averaged for each spectrum, or the name of
            a column of such numbers. The log of such an average is too low by about ``1 / (2 m)``.
            If you give m, that bias is corrected, which matters if m differs between recordings.
        by : str or list of str, optional
            The columns that identify a recording in a table with a row per frequency.
        channel : str, optional
            The column of a long table, or the dimension, that identifies the channels.
        subset : array_like or Series, optional
            The rows of ``data`` to use, as for :meth:`from_formula`.
        eval_env : int
            Where to look for the functions and variables that the formula names. 0 is the code that
            calls this method, 1 is the code that called that, and so on.
        **options
            ``k`` (a number or ``"auto"``), ``resolution``, ``k_max``, ``freq_range``,
            ``freq_scale``, ``freq_exclude``, ``freq_unit``, ``missing``, ``groups``, ``progress``
            and ``n_jobs``, as for :class:`CepstralModel`, and ``dims``, such as
            ``("channel", "freq")``. By default the modelled range is the one that all the spectra
            share, and the unit is Hz. ``freq_scale`` is ``"log"`` by default if the steps between
            the frequencies grow with frequency.

        Returns
        -------
        CepstralModel

        See Also
        --------
        fit : Fit the model.
        from_formula : Build a model from recordings.
        measure_spectra : Measure spectra that can be fitted without the samples.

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
        """Return a model of the same recordings with other covariates.

        The result is the same as if you had built that model from the start. The spectra are not
        measured again, unless missing covariates change which recordings are used.

        Parameters
        ----------
        formula : str
            The right side of a formula, such as ``"~ age + sex"``. It may use the columns that the
            data had when this model was built. Any ``subset`` and ``groups=`` still apply. A random
            term such as ``(1 | id)`` must be written again, and a warning says so if the recordings
            of one person would otherwise be treated as independent.
        eval_env : int
            Where to look for the functions and variables that the formula names. 0 is the code that
            calls this method, 1 is the code that called that, and so on.

        Returns
        -------
        CepstralModel

        See Also
        --------
        from_formula : Build a model from recordings.
        CepstralResults.compare : Test a model against a smaller one.
        summary_col : Several fits side by side.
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
                "To keep each person's recordings together, write "
                f"'{formula.strip()} + (1 | {side.random.factor})'. If they really are "
                "independent, build a new model.",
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
        """The cepstral coefficients of each recording, which stage 1 estimates.

        The Dataset holds ``cepstrum`` over ``(subject, quefrency)``, and ``n_samples``. A Whittle
        fit adds its ``loss`` and whether it ``converged``. If the same recording is in the study
        more than once, ``is_copy`` marks all but its first row. You get a new copy each time, so
        editing it changes neither the model nor its fits.

        See Also
        --------
        CepstralResults.spectra : The observed log-spectrum of each recording.
        periodogram : The periodogram of each whole series.
        decoding.CepstralTransformer : Cepstra as features for scikit-learn.
        """
        return self._labelled_cepstra.copy(deep=True)

    @property
    def exog(self) -> pd.DataFrame:
        """The design matrix, with a row for each recording that is used.

        See Also
        --------
        formula : The formula of the model.
        dropped : Which recordings were dropped, and why.
        """
        design = self._study.design
        return pd.DataFrame(design.matrix, self._study.index, list(design.columns), copy=True)

    @property
    def dropped(self) -> pd.Series:
        """The reason why each unused recording was dropped, indexed by subject.

        See Also
        --------
        quality : The quality of each recording.
        CepstralResults.nobs : The number of recordings used.
        """
        return stage1.dropped_subjects(self._study)

    @property
    def quality(self) -> pd.DataFrame:
        """A table of the quality of each recording, on which the warnings about the data are based.

        It has a row for each recording, or for each of its channels, with these columns.

        - ``missing``, ``flat`` and ``outlying`` are the shares of the samples that are missing,
          that lie in flat or clipped runs, and that are outliers. ``resting`` is the part of
          ``flat`` that lies at zero in a series that is never negative, such as activity counts.
        - ``level`` is the natural log of the ratio of the series' variance to that of the median
          recording, so 2.3 means ten times the power.
        - ``drift`` is the share of that variance that lies in a linear trend.
        - ``bursts`` says how far a few windows raise the power. It is the log of the ratio of the
          windows' mean power to their median, in whichever of four frequency bands that is largest.
        - ``power_from`` and ``power_to`` are the frequencies below and above which the series has
          no power, as after a filter.
        - ``fs`` and ``duration`` are the sampling rate and the length. For MNE objects, further
          columns give the filters and the reference that they record.
        - ``left_out`` says why a channel is not used, if there are several channels.

        Reading this property runs stage 1 if no fit has done so yet. The first time, it also reads
        the recordings again to count the outliers.

        See Also
        --------
        dropped : Which recordings were dropped, and why.
        CepstralResults.influence : The influence of each recording on the fit.
        CepstralResults.plot_diagnostics : Plot how well the model fits.
        preprocess.mark_outliers : Set outliers and flat runs to NaN.
        """
        study = self._study
        study.require_recordings("model.quality")
        return (self._stage1.quality or Quality.unknown(len(study.labels))).table(study)

    @property
    def formula(self) -> str | None:
        """The formula, or None if the model was built from a design matrix.

        See Also
        --------
        with_formula : A model of the same recordings with other covariates.
        exog : The design matrix.
        """
        return self._study.formula

    @property
    def fs(self) -> float | None:
        """The sampling rate, as it was given or inferred.

        If the rates differ it is the lowest, and for a model of spectra it is None.

        See Also
        --------
        quality : The quality of each recording.
        """
        return None if self._study.supplied else self._study.fs

    def periodogram(self) -> xr.DataArray:
        """Return the periodogram of each whole series, on the scale ``|DFT|^2 / T``.

        These are the values to which a Whittle fit is made. The default stage 1 does not use them,
        but averages the periodograms of shorter windows.

        Returns
        -------
        xarray.DataArray
            Its dimensions are ``(subject, freq)``. If the lengths differ they are
            ``(subject, ordinate)``, shorter periodograms are padded with NaN, and ``freq`` is a
            two-dimensional coordinate. Channels, and the levels of ``Quantile``, add their
            dimensions. For coherency and ``TimeVarying`` these are the ordinary periodograms of the
            channels.

        See Also
        --------
        CepstralResults.spectra : The observed log-spectrum of each recording.
        cepstra : The cepstral coefficients of each recording.
        measure_spectra : Measure spectra that can be fitted without the samples.
        """
        study = self._study
        study.require_recordings("periodogram()")
        series, parts = self._family.series(study), self._family.series_axes(study)
        ordinates = all_ordinates(series, self._settings, self._runner)
        return stage1.periodogram_array(study, parts, *ordinates, self._settings.freq_unit)

    def fit(self, method: Any = None, **options: Any) -> CepstralResults:
        """Fit the model, by regressing the cepstra on the covariates.

        The first call also runs stage 1, which turns the recordings into cepstra, unless that has
        been done already. Later calls reuse it, so trying another method is quick.

        Parameters
        ----------
        method : str or estimator, optional
            The default is ``"mixed"`` if the formula has a term such as ``(1 | id)``, and ``"ols"``
            otherwise. The other names are ``"rrr"``, ``"envelope"``, ``"response_envelope"``,
            ``"sir"``, ``"sparse"``, ``"sparse_rrr"``, ``"sparse_envelope"`` and ``"mrce"``. You may
            also give an :class:`~cepstral_glm.estimators.Estimator`, or a multi-output linear
            regressor from scikit-learn, which is cloned.
        **options
            The parameters of the method's class in :mod:`cepstral_glm.estimators`.

        Returns
        -------
        CepstralResults

        See Also
        --------
        CepstralResults : The tables, tests and plots of a fit.
        CepstralResults.summary : The settings of a fit and its table of terms.
        estimators.OLS : Ordinary least squares and its options.
        estimators.Mixed : The mixed model and its options.

        Examples
        --------
        >>> from cepstral_glm import CepstralModel, datasets
        >>> data = datasets.make_sway_study(seed=0)  # simulated
        >>> model = CepstralModel.from_formula("series ~ age + FES + ABC", data, fs=25)
        >>> model.fit()
        <CepstralResults: series ~ age + FES + ABC; OLS, N=29, K=7>
        >>> model.fit("rrr", rank=2)
        <CepstralResults: series ~ age + FES + ABC; Reduced rank, N=29, K=7, rank=2>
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
            f"TimeVarying has a window of its own, and averages no windows; leave out {given}."
        )
    if settings.average == "median" and not family.has_median:
        raise ValueError(
            f"average='median' is for log power, and {type(family).__name__} has no median over "
            "windows. Leave it out, and instead set the bad samples to NaN and pass gaps='allow'."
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
