"""The results that users hold."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ._checks import check_choice, warn
from ._parallel import Runner
from ._typing import Seed
from .exceptions import CepstralWarning, ConvergenceWarning
from .inference import goodness
from .inference.bootstrap.refits import describe_failures
from .inference.bootstrapping import bootstrapped
from .inputs.design.newdata import new_rows
from .inputs.design.scope import caller_names
from .new_recordings.comparison import Norms
from .report import asking, subset
from .report.methods import paragraph
from .report.notes import warn_of_regions
from .report.question import Question
from .report.render import Summary
from .report.slices import Slice
from .report.summary import build_summary
from .report.tables import (
    aperiodic,
    clusters,
    curves,
    features,
    hypotheses,
    plan,
    ranges,
    recording_effects,
    stage1,
    structure,
    tidy,
)
from .report.tables import deviations as deviation_tables
from .report.tables import peaks as peak_tables
from .report.tables import terms as tables
from .report.tables.finite import explained, with_reason
from .storage.files import write
from .storage.records import Saved
from .storage.replacement import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Scale = Literal["log", "db", "ratio", "sd"]
Relative = Literal["mean", "aperiodic"] | Mapping[str, Any] | None


# What users of statsmodels type from habit, and what does that job here.
HABITS = {
    "t_test": "contrast() or comparisons() tests a combination of terms",
    "f_test": "wald_test() tests several constraints at once",
    "t_test_pairwise": "pairwise() compares the levels of a factor",
    "wald_test_terms": "anova() tests each term",
    "get_prediction": "predict() gives spectra with their intervals",
    "get_margeff": "marginal_means() and pairwise() give means and their differences",
    "get_influence": "influence() says how much each recording pulls on the fit",
    "outlier_test": "influence() says how much each recording pulls on the fit",
    "get_robustcov_results": "errors are robust already; fit(cov_type=...) chooses others",
    "compare_f_test": "compare() tests a nested fit",
    "compare_lr_test": "compare() tests a nested fit",
    "compare_lm_test": "compare() tests a nested fit",
    "fvalue": "anova() tests each term, and compare() all against a fit of '~ 1'",
    "f_pvalue": "anova() tests each term, and compare() all against a fit of '~ 1'",
    "rsquared_adj": "rsquared is the share explained, and aic allows for a model's size",
    "summary2": "summary() gives the table, and tidy() its numbers",
    "summary_frame": "tidy() gives the summary's numbers",
    "fe_params": "params holds the fixed effects",
    "random_effects": "group_effects() gives the random part",
    "cov_re": "group_effects() gives the random part",
}


class CepstralResults:
    """A fitted cepstral model, whatever the method. :meth:`CepstralModel.fit` makes it.

    Tables are pandas objects; whatever runs over frequency is an xarray object. OLS and the
    mixed model have closed-form errors. For other methods they are NaN until :meth:`bootstrap`,
    and p-values are those of OLS, or NaN with too few recordings for it. Those methods fit to the
    data what they keep of an effect, so a test of their own estimate would find effects too often.

    Attributes
    ----------
    model : CepstralModel

    Examples
    --------
    >>> from cepstral_glm import CepstralModel, datasets
    >>> data = datasets.make_sway_study(seed=0)  # simulated
    >>> res = CepstralModel.from_formula("series ~ age + FES", data, fs=25).fit()
    >>> dict(res.effects(freq=[1, 5, 10]).sizes)
    {'term': 3, 'freq': 3}
    >>> list(res.band_effects({"low": (0, 2)}).columns)
    ['estimate', 'se', 'lower', 'upper', 'pvalue']
    """

    def __init__(self, model: Any, state: Saved, runner: Runner) -> None:
        self.model = model
        self._state, self._runner = state, runner
        self._analysis = state.shown()
        self._norms = Norms(state, self._analysis, runner)
        self._fit, self._study = self._analysis.fit, self._analysis.study

    def sel(self, **labels: Any) -> CepstralResults:
        """Return the results for some channels, pairs or levels alone.

        Parameters
        ----------
        **labels
            Such as ``channel="O1"``, ``pair=("C3", "C4")`` or ``level=0.1``. One label drops its
            dimension; a list, an array or an index keeps it.

        Returns
        -------
        CepstralResults
            From the recordings that have the part. Its tests and bands are not corrected for the
            other parts, so choose the part in advance. K, and whatever an estimator chose, stay.
        """
        state = self._state.derived(
            selections=(*self._state.selections, subset.as_selection(labels))
        )
        return CepstralResults(self.model, state, self._runner)

    def regions(
        self, regions: Mapping[str, Sequence[Any] | Mapping[Any, float]]
    ) -> CepstralResults:
        """Return results whose channels are means and contrasts of this fit's channels.

        Parameters
        ----------
        regions : dict
            Each region's name and its channels: a list for their mean, or a dict of weights, as in
            ``{"frontal": ["F3", "Fz", "F4"], "asymmetry": {"F4": 1, "F3": -1}}``.

        Returns
        -------
        CepstralResults
            Log-spectra are combined, so a mean is a geometric mean of power and a contrast a log
            ratio. Tests and bands hold for all the regions together; choose them in advance.
            A recording that lacks one of a region's channels is left out of that region.
        """
        selections = (*self._state.selections, subset.as_regions(regions))
        combined = CepstralResults(
            self.model, self._state.derived(selections=selections), self._runner
        )
        warn_of_regions(combined._analysis)
        return combined

    def marginal_means(
        self,
        factors: str | Sequence[str],
        by: str | Sequence[str] | None = None,
        at: Mapping[str, Any] | None = None,
    ) -> CepstralResults:
        """Return results whose terms are the spectra at each level of some factors.

        Parameters
        ----------
        factors : str or list of str
            Columns of the data that the formula uses. Other factors are averaged over their levels
            with equal weights, and numbers are held at their means, as in R's emmeans.
        by : str or list of str, optional
            Further factors, at each level of which the means are given.
        at : dict, optional
            The values to use for some covariates, such as ``{"age": [40, 60]}``. A number in
            ``factors`` or ``by`` needs them, unless it takes only two values.

        Returns
        -------
        CepstralResults
            Its tables and plots of effects show the means. Simultaneous bands and ``pvalue_adj``
            hold for all of them together. A mean of log power is a geometric mean of power.

        Notes
        -----
        The formula is evaluated, as by :meth:`predict`: use this only with saved fits that you
        trust.
        """
        design = asking.design_of(self._analysis, "marginal_means")
        return self._asking(asking.marginal_means(design, factors, by, at, caller_names()))

    def pairwise(
        self,
        factor: str | Sequence[str],
        by: str | Sequence[str] | None = None,
        at: Mapping[str, Any] | None = None,
        reference: Any = None,
    ) -> CepstralResults:
        """Return results whose terms are the differences between marginal means.

        Parameters
        ----------
        factor, by, at
            As for :meth:`marginal_means`. Levels are compared within each level of ``by``.
        reference : optional
            The level with which each other is compared. By default all pairs are, the later level
            less the earlier.

        Returns
        -------
        CepstralResults
            A term such as "ALS vs control, eyes closed" is the first level less the second.
            Simultaneous bands and ``pvalue_adj`` hold for all the comparisons together.

        Notes
        -----
        The formula is evaluated, as by :meth:`predict`: use this only with saved fits that you
        trust.
        """
        design = asking.design_of(self._analysis, "pairwise")
        return self._asking(asking.pairwise(design, factor, by, at, reference, caller_names()))

    def comparisons(self, constraints: Mapping[str, Any]) -> CepstralResults:
        """Return results whose terms are linear combinations of these results' terms.

        Parameters
        ----------
        constraints : dict
            Each comparison's name, and one combination without a constant, as :meth:`contrast`
            takes it: ``{"per decade": "10 * age"}``. On marginal means the weights are theirs, as
            in ``{"patients vs controls": {"ALS": 0.5, "PD": 0.5, "control": -1}}``.

        Returns
        -------
        CepstralResults
            Simultaneous bands and ``pvalue_adj`` hold for all the comparisons together.
        """
        return self._asking(asking.comparisons(self._analysis.question, constraints))

    def _asking(self, question: Question) -> CepstralResults:
        return CepstralResults(self.model, self._state.derived(asked=question), self._runner)

    if not TYPE_CHECKING:  # so that type checkers still find misspelt names

        def __getattr__(self, name: str) -> Any:
            if name in HABITS:
                raise AttributeError(f"These results have no {name}: {HABITS[name]}.")
            return object.__getattribute__(self, name)  # raises the usual error

    def __repr__(self) -> str:
        sizes = {"K": self.k, "rank": self.rank, "dim": self.dim}
        parts = [f"{name}={size}" for name, size in sizes.items() if size is not None]
        if (draws := self._analysis.inference.draws) is not None:
            parts.append(f"{len(draws.values)} bootstrap draws")
        if (asked := self._analysis.asked) is not None:
            parts.append(f"{len(asked.rows)} {asked.kind}")
        about = self._study.formula or ", ".join(self._study.design.columns)
        return f"<CepstralResults: {about}; {self._fit.title}, N={self.nobs}, {', '.join(parts)}>"

    @property
    def params(self) -> pd.DataFrame:
        """Coefficients: a row per design column, a column per cosine wave (quefrency)."""
        return tables.by_column(self._analysis, self._analysis.question.rows @ self._fit.coefs)

    @property
    def bse(self) -> pd.DataFrame:
        """Standard errors of ``params``."""
        errors = tables.coefficient_intervals(self._analysis, alpha=0.05)["se"]  # at any alpha
        return tables.by_column(self._analysis, errors.to_numpy())

    @property
    def tvalues(self) -> pd.DataFrame:
        """``params`` over ``bse``."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.DataFrame:
        """Two-sided p-values of ``params``; for a restricted method, those of OLS."""
        return tables.by_column(self._analysis, tables.coefficient_pvalues(self._analysis))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence intervals of ``params``.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper``, indexed by ``(term, quefrency)``.
        """
        table = tables.coefficient_intervals(self._analysis, alpha)[["lower", "upper"]]
        return explained(table, self._analysis)

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of ``params``, of which ``bse`` is the root of the diagonal.

        Returns
        -------
        DataFrame
            Rows and columns are indexed as :meth:`conf_int` is.
        """
        return tables.coefficient_covariance(self._analysis)

    @property
    def cepstra(self) -> xr.Dataset:
        """The model's stage 1."""
        if not self._state.selections:
            return self.model.cepstra
        return stage1.cepstra_dataset(self._study, self._analysis.stage1)

    @property
    def spectra(self) -> xr.DataArray:
        """Each recording's observed log-spectrum, before smoothing, over ``(subject, ..., freq)``.

        It is on the scale of ``predict()``, lines included, in at most 512 cells of frequency.
        ``TimeVarying`` has none.
        """
        return features.spectra(self._analysis)

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """Cepstra that the covariates predict, without any random curve of a group."""
        return tables.by_subject(self._analysis, self._fit.data.x @ self._fit.coefs)

    @property
    def resid(self) -> pd.DataFrame:
        """Cepstra minus ``fittedvalues``."""
        return tables.by_subject(self._analysis, self._fit.resid)

    @property
    def nobs(self) -> int:
        """Number of series used."""
        return len(self._study.labels)

    @property
    def df_resid(self) -> float:
        """``nobs`` minus the free parameters per quefrency; NaN if the estimator does not say."""
        return goodness.df_resid(self._fit)

    @property
    def rsquared(self) -> float:
        """Share of the log-spectra's variance, over all frequencies, that the fit explains."""
        return goodness.rsquared(self._fit)

    @property
    def llf(self) -> float:
        """Log-likelihood, by which fits of the same recordings can be compared.

        With the default K it is that of the spectra's leading principal components, which no
        formula affects. With ``k`` or ``resolution`` given, or the paper's rules, it is that of the
        K coefficients, and NaN with too few subjects. Compare it then only at the same K, and for
        the mixed model and ``"envelope"`` only with fits of the same method.
        """
        return with_reason(goodness.loglik(self._analysis.stage1, self._fit), self._analysis)

    @property
    def aic(self) -> float:
        """Akaike's criterion of ``llf``, counting the covariance parameters too."""
        value = goodness.criterion(self._analysis.stage1, self._fit, "aic")
        return with_reason(value, self._analysis)

    @property
    def bic(self) -> float:
        """Schwarz's criterion of ``llf``, counting the covariance parameters too."""
        value = goodness.criterion(self._analysis.stage1, self._fit, "bic")
        return with_reason(value, self._analysis)

    @property
    def k(self) -> int:
        """Number of cepstral coefficients."""
        return self._analysis.stage1.basis.main.size

    @property
    def resolution(self) -> float:
        """The finest detail of the curves, in units of frequency: the range over K.

        On a log axis it is the detail at the lowest frequencies. Passing it to the model as
        ``resolution=`` repeats a fit by the default estimator.
        """
        return self._analysis.stage1.basis.main.resolution

    @property
    def rank(self) -> int | None:
        """Rank of a reduced-rank fit."""
        return structure.size(self._fit, "rank", int)

    @property
    def dim(self) -> int | None:
        """Dimension of an envelope, or of ``"sir"``."""
        return structure.size(self._fit, "dim", int)

    @property
    def penalty(self) -> float | None:
        """Penalty of a sparse fit."""
        return structure.size(self._fit, "penalty", float)

    @property
    def k_selection(self) -> pd.DataFrame | None:
        """The Whittle ``loglik``, ``aic``, ``bic`` and ``gcv`` of each K tried; None if given.

        With ``k="auto"`` these are second-order approximations, and ``auto`` is the study's
        criterion, of the mean spectrum or of the effect that needs the most coefficients. Coherency
        and ``TimeVarying`` have only the column of the criterion that was used.
        """
        return structure.k_table(self._analysis.stage1)

    @property
    def rank_selection(self) -> pd.DataFrame | None:
        """The criteria of each rank tried; None if no rank was chosen."""
        return structure.selection_table(self._fit, "rank")

    @property
    def dim_selection(self) -> pd.DataFrame | None:
        """The criteria of each dimension tried; None if no dimension was chosen."""
        return structure.selection_table(self._fit, "dim")

    @property
    def penalty_selection(self) -> pd.DataFrame | None:
        """The path of a sparse fit: the criteria and ``terms`` at each penalty; None if given."""
        return structure.penalty_table(self._fit)

    @property
    def selected_terms(self) -> list[str] | None:
        """The terms that a sparse fit uses, besides the intercept."""
        return structure.selected_terms(self._fit)

    @property
    def selection_frequency(self) -> pd.Series | None:
        """Share of the bootstrap replicates of a sparse fit that selected each term."""
        return structure.selection_frequency(self._analysis)

    @property
    def basis(self) -> pd.DataFrame | None:
        """Orthonormal basis of an envelope, or of ``"sir"``.

        It has a row per covariate (standardised, if they were), or for the response envelopes a
        row per coefficient.
        """
        return structure.envelope_basis(self._analysis)

    @property
    def selected_ranges(self) -> pd.DataFrame | None:
        """The ``low`` and ``high`` ends of the frequencies that a sparse envelope selected."""
        return structure.selected_ranges(self._analysis)

    @property
    def draws(self) -> xr.DataArray | None:
        """Bootstrap draws of ``params`` over ``(draw, term, quefrency)``, after any adjustment.

        ``attrs["n_failed"]`` counts the replicates that failed. The K, rank, dimension or penalty
        of each draw are coordinates.
        """
        return structure.draws_array(self._analysis)

    def effects(
        self,
        freq: ArrayLike | None = None,
        alpha: float = 0.05,
        simultaneous: bool = False,
        scale: Scale = "log",
        *,
        time: ArrayLike | None = None,
        baseline: tuple[float, float] | None = None,
        relative: Relative = None,
    ) -> xr.Dataset:
        """Return each design column's effect on the spectrum, over frequency.

        Parameters
        ----------
        freq : array_like, optional
            Frequencies in the units of ``fs``. The default is a grid over the modelled range.
        alpha : float
            One minus the confidence level.
        simultaneous : bool
            Give a band that covers the whole curve over the whole modelled range, in place of
            an interval for each frequency.
        scale : {"log", "db", "ratio", "sd"}
            The change in natural log power, in decibels, as a factor on power, or in residual
            standard deviations between subjects, as Cohen's d. With groups, that is the deviation
            between the groups' means; without, each recording counts as a subject.
        time : array_like, optional
            Times in seconds, for a time-varying fit. The default is a grid.
        baseline : (float, float), optional
            Subtract each frequency's mean over this span of time. The intercept then shows the
            event-related change, and a covariate its effect on that change.
        relative : {"mean", "aperiodic"} or dict, optional
            Subtract each curve's mean over frequency, which leaves the effect on the spectrum's
            shape; or its 1/f line, which leaves the effect on the peaks. A dict gives that line
            the ``freq_range`` and ``exclude`` of :meth:`aperiodic`.

        Returns
        -------
        xarray.Dataset
            ``estimate``, ``se``, ``lower`` and ``upper`` over ``(term, freq)``, with any of the
            family's dimensions between. A simultaneous band holds over all of them at once.
            ``attrs["note"]`` says why a band is missing or unbounded, if one is.
        """
        view = Slice(time, baseline, relative)
        return curves.effects(self._analysis, freq, alpha, simultaneous, scale, view=view)

    def contrast(
        self,
        constraint: Any,
        freq: ArrayLike | None = None,
        alpha: float = 0.05,
        simultaneous: bool = False,
        scale: Scale = "log",
        *,
        time: ArrayLike | None = None,
        baseline: tuple[float, float] | None = None,
        relative: Relative = None,
    ) -> xr.Dataset:
        """Return the curve of a linear combination of design columns.

        Parameters
        ----------
        constraint : str, list of str, dict or array_like
            In patsy's constraint syntax, such as ``"10 * age"`` or ``"g[T.b] = g[T.c]"``, whose
            curve is the left side minus the right; or weights by column name or position.
        freq, alpha, simultaneous, scale, time, baseline, relative
            As for :meth:`effects`.

        Returns
        -------
        xarray.Dataset
            As from :meth:`effects`, with a ``term`` per combination, and the ``pvalue`` of the
            test that its curve, as fitted, is zero everywhere. That is no test of one frequency,
            which the coordinate ``pvalue_is_for_whole_curve`` says in a table. With ``relative``
            there is no ``pvalue``; use the simultaneous band.
        """
        view = Slice(time, baseline, relative)
        return curves.contrast(self._analysis, constraint, freq, alpha, simultaneous, scale, view)

    def band_effects(
        self,
        bands: Mapping[str, tuple[float, float]],
        contrasts: Mapping[str, tuple[str, str]] | Sequence[tuple[str, str] | str] | None = None,
        *,
        alpha: float = 0.05,
        scale: Scale = "log",
        times: Mapping[str, tuple[float, float]] | None = None,
        baseline: tuple[float, float] | None = None,
        relative: Relative = None,
        power: Literal["geometric", "total"] = "geometric",
    ) -> pd.DataFrame:
        """Return effects on the log power of frequency bands, and on ratios of bands.

        Parameters
        ----------
        bands : dict
            Each band's name and ``(low, high)``.
        contrasts : dict or list, optional
            Pairs of band names whose difference in log power is wanted, such as
            ``{"LF/HF": ("LF", "HF")}``, ``[("LF", "HF")]`` or ``["LF/HF"]``.
        alpha, scale, baseline, relative
            As for :meth:`effects`.
        times : dict, optional
            Each span's name and ``(start, stop)``, for a time-varying fit. They become a level
            ``time`` of the index. The default is the mean over all time.
        power : {"geometric", "total"}
            A band's mean log power, or the log of its total power, as in LF/HF and theta/beta.
            With ``relative="mean"`` the total is a share of that of the modelled range.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower``, ``upper`` and ``pvalue``, indexed by ``(term, band)``.
            With several channels or pairs, ``pvalue_adj`` holds for all of a term's rows together.
            A restricted method, such as ``"rrr"``, has the p-values of OLS.

        Notes
        -----
        A band that is narrower than the curves' ``resolution`` is taken from each recording's
        observed spectrum, which ``attrs["observed"]`` notes. Fits that cannot do so warn. Means
        leave out the lines that are set apart, however narrow the band.

        Frequencies in ``freq_exclude`` are left out of a band. Total power is the variance that
        a band holds, narrow lines included. It is not linear in the cepstra, so it is computed for
        each recording and regressed by OLS or the mixed model. Other methods warn of that.
        """
        check_choice("power", power, ("geometric", "total"))
        view = Slice(baseline=baseline, relative=relative)
        tabulate = recording_effects.band_effects
        if power == "total":
            tabulate = recording_effects.total_effects
        table = tabulate(self._analysis, bands, contrasts, alpha, scale, times, view, self._runner)
        return explained(table, self._analysis)

    def aperiodic(
        self,
        freq_range: tuple[float, float] | None = None,
        exclude: Sequence[tuple[float, float]] = (),
        *,
        knee: bool = False,
        alpha: float = 0.05,
        times: Mapping[str, tuple[float, float]] | None = None,
        baseline: tuple[float, float] | None = None,
    ) -> pd.DataFrame:
        """Return effects on the 1/f line, ``log power = offset - exponent * log(f)``.

        Parameters
        ----------
        freq_range : (float, float), optional
            Where the spectrum follows the line. The default is the modelled range, from the
            lowest Fourier frequency up.
        exclude : list of (float, float)
            The peaks to leave out, such as ``[(7, 14)]`` for the alpha rhythm. A change in a peak
            that is not left out counts towards the line.
        knee : bool
            Fit ``offset - log(knee**exponent + f**exponent)``, which is level below the knee, and
            add the effects on the log of the ``knee``'s frequency.
        alpha, times, baseline
            As for :meth:`band_effects`.

        Returns
        -------
        DataFrame
            As from :meth:`band_effects`, indexed by ``(term, parameter)``. A larger ``exponent``
            is a steeper fall. The ``offset`` is natural log power at a frequency of 1.

        Notes
        -----
        The line is fitted to each curve by least squares over evenly spaced frequencies. The
        exponent is on specparam's scale; divide an effect on the offset by ln 10 for specparam's.
        The intercept's offset is a value, and converts as those of :meth:`features` do.
        A warning says when the mean spectrum departs from the curve, and what would mend that.

        A knee is fitted to the observed spectrum of each piece of a recording, and averaged over
        the pieces. It lies within the range, and its exponent between 0.1 and 6. Recordings that
        end at those limits are kept, and counted in ``attrs["knee_outside"]``. A channel whose
        mean spectrum has no knee is NaN.
        """
        view = Slice(baseline=baseline)
        table = aperiodic.effects(
            self._analysis, freq_range, exclude, knee, alpha, times, view, self._runner
        )
        return explained(table, self._analysis)

    def peak_effects(
        self, peaks: Mapping[str, tuple[float, float]], *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Return effects on the frequency, height and width of peaks, such as the alpha rhythm.

        Parameters
        ----------
        peaks : dict
            Each peak's name and the range ``(low, high)`` in which its centre lies. Of several
            peaks in one range, such as a harmonic, each recording gives the one with the largest
            ``height**2 * width / frequency``. specparam takes the highest, which may be another.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            As from :meth:`band_effects`, indexed by ``(term, peak, parameter)``. ``height`` is in
            natural log power above the background, and ``width`` is specparam's bandwidth: 0.85 of
            the width at half that height. ``attrs["without_peak"]`` counts the recordings with no
            detectable peak, and ``attrs["pvalue_presence"]`` tests whether a term predicts that.

        Notes
        -----
        The peak is fitted in each piece of a recording, averaged over the pieces, and regressed by
        OLS or the mixed model. Every recording has a height and a width. One without a detectable
        peak is left out of the effects on the frequency, with a warning that names it.
        """
        table = peak_tables.effects(self._analysis, peaks, alpha, self._runner)
        return explained(table, self._analysis)

    def features(
        self,
        bands: Mapping[str, tuple[float, float]] | None = None,
        peaks: Mapping[str, tuple[float, float]] | None = None,
        aperiodic: bool | Mapping[str, Any] | None = None,
    ) -> pd.DataFrame:
        """Return what was measured in each recording, for plots and for other models.

        Parameters
        ----------
        bands : dict, optional
            As for :meth:`band_effects`. Each gives a column of log total power, under its name.
        peaks : dict, optional
            As for :meth:`peak_effects`. A peak ``"alpha"`` gives ``alpha_frequency``,
            ``alpha_height`` and ``alpha_width``. The first is NaN where no peak is detectable.
        aperiodic : bool or dict, optional
            True, or the ``freq_range``, ``exclude`` and ``knee`` of :meth:`aperiodic`. It gives
            ``offset`` and ``exponent``, and with a knee the log of its frequency, ``knee``.

        Returns
        -------
        DataFrame
            A row per recording, and per channel if there are several. These are the values that
            the tables of effects regress.

        Notes
        -----
        specparam's offset is ``(offset - log(fs / 2)) / log(10)`` for recordings, and ``offset /
        log(10)`` for densities from another tool. Its knee is ``exp(knee * exponent)``.
        """
        return features.features(self._analysis, bands, peaks, aperiodic)

    def ranges(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each range of frequency in which a term's simultaneous band leaves out zero.

        Parameters
        ----------
        alpha : float
            One minus the confidence level, which holds for all of a design column's rows together.

        Returns
        -------
        DataFrame
            A row per range, indexed by ``term`` and any channel, pair or level: its ``low`` and
            ``high`` ends, its ``direction`` ("raises" or "lowers"), and the largest effect in it,
            as ``estimate``, ``se``, ``lower`` and ``upper`` at ``freq``. Over time a row is a
            connected patch from ``start`` to ``stop``, which fills a ``share`` of that rectangle.
            Restricted estimators give the ranges of OLS, and warn.
        """
        return ranges.table(self._analysis, alpha)

    def clusters(
        self, term: str, adjacency: Any = None, *, threshold: float | None = None
    ) -> pd.DataFrame:
        """Test a term by the mass of clusters over frequency, and over channels or time.

        Parameters
        ----------
        term : str
            A formula term or a design column.
        adjacency : sparse matrix, array_like or tuple, optional
            Which channels are neighbours: a square matrix in the order of the fit's channels, or
            the ``(matrix, names)`` of ``mne.channels.find_ch_adjacency``. By default they come
            from the positions of all the model's channels, also after :meth:`sel`: over the scalp
            as in MNE, along each shaft for sEEG and DBS, and by distance for ECoG. False keeps
            all channels apart.
        threshold : float, optional
            The ``|t|``, or for a term of several columns the F, above which points join a cluster.
            The default is that of a pointwise test at 5%.

        Returns
        -------
        DataFrame
            A row per cluster, the heaviest first: its extent, ``mass`` and ``pvalue``.

        Notes
        -----
        A small p-value says that the term has an effect somewhere. It does not say that the effect
        holds at any one frequency, channel or time in the cluster; :meth:`ranges` does.
        """
        return clusters.table(self._analysis, self._state.analysis, term, adjacency, threshold)

    def line_effects(
        self, *, alpha: float = 0.05, scale: Scale = "log", above_background: bool = False
    ) -> pd.DataFrame:
        """Return effects on the log power of narrow lines, such as mains hum or a driven response.

        The default estimator's curves bridge such lines. Each line's power, or for coherency its
        value, is regressed on the covariates by OLS, whatever the method of the fit.

        Parameters
        ----------
        alpha, scale
            As for :meth:`effects`.
        above_background : bool
            Subtract the spectrum beneath each line, so that the noise around a tone does not count
            as its power. A recording without the line gets the least power that it could show.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower``, ``upper`` and ``pvalue``, indexed by ``(term, freq)``.
            It is empty if no line was found.
        """
        table = recording_effects.line_effects(self._analysis, alpha, scale, above_background)
        return explained(table, self._analysis)

    def anova(
        self, test: str | None = None, *, by: str | Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Test for each formula term whether its curves are zero at every frequency.

        Parameters
        ----------
        test : {"pillai", "wilks", "hotelling-lawley", "roy", "ise"}, optional
            A classical test, or the integrated squared effect (``"ise"``). The default flips
            signs to test the curve at several scales, and its lines, and allows for unequal
            variances and groups. For OLS with ``cov_type="nonrobust"`` it is Pillai's trace, or
            ``"ise"`` once K passes three quarters of the residual degrees of freedom.
        by : str or list of str, optional
            ``"channel"``, ``"pair"`` or ``"level"``: test each by itself, and add ``pvalue_adj``,
            which holds for all of them together. The default is one joint test.

        Returns
        -------
        DataFrame
            ``statistic``, its F approximation, ``pvalue`` and the name of the ``test``, by term.
            A time-varying fit adds ``pvalue_time``: the test that the effect is constant in time.
            The default test has no ``fvalue``; its statistic is log10 of its scales' mean evidence.

        Notes
        -----
        Each term is tested with all others in the model, so a main effect beside its
        interaction is the effect where the other variable is zero or at its reference level.
        Roy's p-value is a lower bound for a term with several columns.
        """
        table = tables.anova(self._analysis, test, by)
        return explained(table, self._analysis)

    def wald_test(self, constraints: Any) -> pd.DataFrame:
        """Test that several constraints all hold, at every frequency.

        Parameters
        ----------
        constraints : str, list of str or array_like
            As for :meth:`contrast`, such as ``"age = 0, FES = ABC"``. Those that follow from the
            others change nothing.

        Returns
        -------
        DataFrame
            One row, with the columns and the default test of :meth:`anova`.
        """
        table = hypotheses.wald_test(self._analysis, constraints)
        return explained(table, self._analysis)

    def compare(self, smaller: CepstralResults) -> pd.DataFrame:
        """Test whether a smaller model, which is nested in this one, is enough.

        Parameters
        ----------
        smaller : CepstralResults
            A fit of the same recordings and groups, as from ``model.with_formula``. Its columns
            need only be combinations of this fit's, as a straight line is of a spline's.

        Returns
        -------
        DataFrame
            One row, with the columns and the default test of :meth:`anova`, and the number of
            further columns as ``df_diff``. The test uses this fit's K and errors.
        """
        if not isinstance(smaller, CepstralResults):
            raise TypeError(f"smaller must be fitted results; got {type(smaller).__name__}.")
        if type(self._state.family) is not type(smaller._state.family):
            raise ValueError("The fits are of different families, so they are not nested.")
        table = hypotheses.compare(self._analysis, smaller._analysis)
        return explained(table, self._analysis)

    def predict(
        self,
        new: Any = None,
        freq: ArrayLike | None = None,
        scale: str = "log",
        *,
        alpha: float = 0.05,
        simultaneous: bool = False,
        time: ArrayLike | None = None,
        interval: Literal["confidence", "prediction"] = "confidence",
    ) -> xr.Dataset:
        """Return the typical spectrum at given covariates, with an interval.

        Parameters
        ----------
        new : DataFrame or dict, optional
            Covariates, a row per spectrum; an array of design rows for a model without a
            formula. The default is the subjects used. An incomplete row gives NaN.
        freq, alpha, simultaneous, time
            As for :meth:`effects`.
        scale : {"log", "db", "ratio", "density", "coherence"}
            The first three are relative to white noise of unit variance. ``"density"`` is
            one-sided and per unit of ``fs``, as from ``scipy.signal.periodogram``. The last is
            for the squared coherence of pairs. Supplied spectra keep their own units in all.
        interval : {"confidence", "prediction"}
            ``"confidence"`` is for the typical spectrum. ``"prediction"`` is the range of a new
            person's smooth spectrum, from a recording like the cohort's; ``se`` is then its
            standard deviation. See :meth:`deviations`.

        Returns
        -------
        xarray.Dataset
            ``estimate``, ``se``, ``lower`` and ``upper`` over ``(subject, freq)``.

        Notes
        -----
        The typical spectrum is the geometric mean over subjects. With ``new``, the formula is
        evaluated, and a formula is Python code: predict only from saved fits that you trust.
        """
        check_choice("interval", interval, ("confidence", "prediction"))
        rows, labels = self._fit.data.x, self._study.labels
        if new is not None:
            rows, labels = new_rows(self._study.design, new, caller_names())
        if interval == "prediction":
            if new is not None:
                self._norms.warn_if_outside(new, labels)
            return deviation_tables.prediction(
                self._analysis,
                self._norms.calibration,
                rows,
                labels,
                freq,
                alpha,
                simultaneous,
                scale,
                time,
            )
        return curves.predict(
            self._analysis, rows, labels, freq, alpha, simultaneous, scale, Slice(time)
        )

    def deviations(
        self, new: Any, *, alpha: float = 0.05, scale: str = "log", **options: Any
    ) -> xr.Dataset:
        """Say whether new people's spectra are unusual for their covariates, and where.

        The fit's subjects are the cohort that says what is usual. New recordings are measured
        exactly as theirs were, also after :func:`load`. A deviation is no diagnosis.

        Parameters
        ----------
        new : DataFrame, Arrow table or xarray.Dataset
            Recordings or spectra with their covariates, laid out as the fit's data were. For a
            model without a formula, a pair ``(endog, exog)``.
        alpha : float
            The share of people like the cohort's who fall outside the limits.
        scale : str
            As for :meth:`predict`. It does not change ``z``.
        **options
            ``series`` or ``spectra``, if they are held apart from the covariates; and whichever of
            ``fs``, ``dims``, ``gaps``, ``by``, ``time``, ``epoch``, ``channel``, ``freq``,
            ``averages``, ``groups`` and ``missing`` differ from the fit's. New spectra from another
            tool must be on the scale that the fit's were.

        Returns
        -------
        xarray.Dataset
            ``z`` over ``(subject, ..., freq)`` is the distance of the smooth ``spectrum`` from the
            ``expected`` one, in standard deviations at those covariates. ``lower`` and ``upper``
            are the usual range at each frequency. ``pvalue`` is the rank of ``max_z``, the largest
            size of z, among the cohort's people, each left out in turn. It holds for all
            frequencies and channels together, and is at most ``alpha`` if ``max_z`` exceeds
            ``critical_z``. With groups, ``group_pvalue`` is for all of a person's new recordings.
            The coordinate ``pvalue_is_for_whole_curve`` says in a table that neither tests one row.

        Warns
        -----
        DataWarning
            If the new recordings seem to have other units, filters or channels, or artefacts; if
            their covariates lie outside the cohort's; or if the cohort is too small for ``alpha``.

        See Also
        --------
        plot_deviations, predict

        Notes
        -----
        Narrow lines that the cohort shares, such as mains hum, are left out of the comparison.
        The formula is evaluated, and a formula is Python code: use only saved fits that you trust.

        Examples
        --------
        >>> from cepstral_glm import CepstralModel, datasets
        >>> data = datasets.make_sway_study(seed=0)  # simulated
        >>> norms = CepstralModel.from_formula("series ~ age", data[2:], fs=25).fit()
        >>> found = norms.deviations(data[:2])
        >>> found["z"].dims, found["pvalue"].dims
        (('subject', 'freq'), ('subject',))
        """
        self._analysis.basis.quantity.scale(scale, effect=False)
        found, labels = self._norms.compare(new, options, alpha, caller_names())
        return deviation_tables.deviations(self._analysis, found, labels, alpha, scale)

    def factors(self, freq: ArrayLike | None = None) -> xr.Dataset:
        """Return the latent factors of a reduced-rank fit.

        Parameters
        ----------
        freq : array_like, optional
            As for :meth:`effects`.

        Returns
        -------
        xarray.Dataset
            ``loadings(term, factor)`` turn centred covariates into uncorrelated factors of unit
            variance, and ``curves(factor, freq)`` are the factors' effects on log power.
        """
        return structure.factors(self._analysis, freq)

    def group_effects(self, freq: ArrayLike | None = None) -> xr.Dataset:
        """Return the random part of a mixed fit.

        Parameters
        ----------
        freq : array_like, optional
            As for :meth:`effects`.

        Returns
        -------
        xarray.Dataset
            Each group's predicted ``curves(group, freq)`` in log power; the variances ``between``
            and ``within`` groups over ``freq``, and the ``share`` that lies between. The variance
            within groups includes the noise of stage 1.

            Random slopes add each group's departure from a term's effect, ``slopes(group, term,
            freq)``; their ``slope_variance``; their ``slope_covariance`` with ``curves``; and the
            ``slope_share`` of the variance that lies in all of them together. ``curves`` and
            ``between`` then hold where those terms are zero.
        """
        return structure.group_effects(self._analysis, freq)

    def influence(self) -> pd.DataFrame:
        """Return how much each series pulls on the fit.

        Returns
        -------
        DataFrame
            By subject: ``resid_rms``, the root mean square of the residual curve; ``leverage``;
            and ``cooks_distance``, integrated over frequency. The last two are those of OLS.
        """
        table = tables.influence(self._analysis)
        return explained(table, self._analysis)

    def bootstrap(
        self,
        n_boot: int = 500,
        kind: Literal["spectral", "residual", "wild", "case"] | None = None,
        seed: Seed = None,
        adjust: bool = True,
        *,
        reselect: bool = False,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> CepstralResults:
        """Return new results whose errors, intervals and plots come from a bootstrap.

        The sign-flip test of :meth:`anova` does not use these draws, and stays as it was. Only OLS
        with ``cov_type="nonrobust"``, or that ignores its groups, is then tested by them.

        Parameters
        ----------
        n_boot : int
            Number of replicates.
        kind : {"spectral", "residual", "wild", "case"}, optional
            ``"spectral"`` simulates new series from the fitted spectra. With ``adjust`` they serve
            only to measure the bias of stage 1; without, every replicate is fitted to them, as in
            the paper. The others only resample cepstra. The default is ``"spectral"``; ``"wild"``
            with groups, HC3, several channels or any family but ``Power``; and
            ``"case"`` where too few subjects leave no usable residuals. Groups are resampled whole.
        seed : int or numpy.random.Generator, optional
            The draws depend on it alone, not on ``n_jobs``.
        adjust : bool
            Correct for small samples, and give a shrunken or selected fit the draws of OLS unless
            its rank or dimension was given. False gives the paper's percentile intervals of the
            estimator's own draws.
        reselect : bool
            Choose the rank or dimension anew in each replicate, and K too if it is spectral.
        n_jobs, progress : optional
            As for :class:`CepstralModel`, whose settings are the default.

        Returns
        -------
        CepstralResults
        """
        runner = self._runner.overridden(n_jobs, progress)
        inference = bootstrapped(
            self._state.analysis.inference, n_boot, kind, seed, adjust, reselect, runner
        )
        if inference.draws is not None and inference.draws.failures:
            failures = describe_failures(inference.draws.failures, n_boot)
            warn(f"Bootstrap: {failures}", ConvergenceWarning)
        state = self._state.derived(analysis=replace(self._state.analysis, inference=inference))
        return CepstralResults(self.model, state, self._runner)

    def plan(
        self,
        term: str,
        n: int | Sequence[int] | None = None,
        power: float | Sequence[float] | None = None,
        effect: float | Callable[[Any], Any] | Mapping[Any, Any] = 1.0,
        alpha: float = 0.05,
        seed: Seed = None,
        *,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Return the power of a new study like this one, against its number of people.

        Parameters
        ----------
        term : str
            The formula term whose test in :meth:`anova` is planned for.
        n : int or list of int, optional
            Numbers of people: of groups if the model has them, and otherwise of recordings.
        power : float or list of float, optional
            In place of ``n``, the power for which the number of people is wanted.
        effect : float, callable or dict
            A multiple of the fitted effect, after allowing for the pilot's noise; a function from
            frequencies to the effect on log power, which returns a list of curves for a term of
            several columns; or a dict of those by channel, with no effect elsewhere.
        alpha : float
            The level of the test.
        seed : int or numpy.random.Generator, optional
        progress : bool, optional
            As for :class:`CepstralModel`, whose setting is the default.

        Returns
        -------
        DataFrame
            ``n``, ``power`` and its Monte Carlo error ``se``. Unless ``n`` is given there is also
            the ``target``, and ``n`` is missing where 100,000 people do not reach it.
        """
        runner = self._runner.overridden(None, progress)
        return plan.table(self._analysis, term, n, power, effect, alpha, seed, runner)

    def methods(self) -> paragraph.Methods:
        """Return a paragraph for a paper that says what this fit did, with its references.

        Returns
        -------
        str
            It also has the ``paragraph``, its ``references`` and their ``bibtex``.
        """
        state = self._state
        return paragraph.describe(self._analysis, state.family, state.settings)

    def summary(
        self, alpha: float = 0.05, *, coefficients: bool = False, scale: Scale = "log"
    ) -> Summary:
        """Return the set-up and a table by term, ready for a paper.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        coefficients : bool
            Add a table of every cepstral coefficient.
        scale : {"log", "db", "ratio", "sd"}
            The scale of the mean effects, as for :meth:`effects`. The intercept is blank with
            ``"sd"``. Marginal means take the scales of :meth:`predict`.

        Returns
        -------
        Summary
        """
        return build_summary(self._analysis, alpha, coefficients, scale)

    def tidy(self, alpha: float = 0.05, *, scale: Scale = "log") -> pd.DataFrame:
        """Return the summary's table by term, with its numbers as numbers.

        Parameters
        ----------
        alpha, scale
            As for :meth:`summary`.

        Returns
        -------
        DataFrame
            By ``term``: the mean effect as ``estimate``, ``se``, ``lower`` and ``upper``, and the
            ``pvalue`` of the test of the whole curve, with any further p-values of :meth:`anova`.
            A term of several columns has its p-values in a row of its own, and a spline has only
            that row. Marginal means are not tested against zero. With ``scale="ratio"``, ``se`` is
            by the delta method.
        """
        return tidy.tidy(self._analysis, alpha, scale)

    def plot_effects(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        alpha: float = 0.05,
        simultaneous: bool = True,
        scale: Scale = "log",
        ax: Any = None,
        bands: Mapping[str, tuple[float, float]] | None = None,
        baseline: tuple[float, float] | None = None,
        relative: Relative = None,
    ) -> Figure:
        """Plot each design column's effect in a panel, with its bands.

        Over channels or time a panel is a map, in which the regions are outlined where the band
        excludes zero. A few pairs or levels are curves, and many pairs a matrix per band.
        A spline is drawn whole and without bands: as a map over its covariate, or with channels or
        time as the standard deviation of its contribution. Name one of its columns to draw that.

        Parameters
        ----------
        terms : str or list of str, optional
            Formula terms or design columns. The default is all, or those that were selected.
            Maps leave out the intercept, unless there is a ``baseline``.
        alpha, scale, baseline, relative
            As for :meth:`effects`.
        simultaneous : bool
            Show the simultaneous band around the pointwise one.
        ax : Axes or array of Axes, optional
            One for each panel. By default a new figure is made.
        bands : dict, optional
            The bands of the matrices of pairs; by default four equal ones.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .report.plots.effects import plot_effects

        return plot_effects(
            self._analysis,
            terms,
            alpha,
            simultaneous,
            scale,
            ax,
            bands,
            Slice(baseline=baseline, relative=relative),
        )

    def plot_topomap(
        self,
        term: str,
        bands: Mapping[str, tuple[float, float]] | None = None,
        *,
        contrasts: Mapping[str, tuple[str, str]] | Sequence[tuple[str, str] | str] | None = None,
        power: Literal["geometric", "total"] = "geometric",
        peaks: Mapping[str, tuple[float, float]] | None = None,
        aperiodic: bool | Mapping[str, Any] | None = None,
        show: str | Sequence[str] | None = None,
        alpha: float = 0.05,
        scale: Scale = "log",
        ax: Any = None,
        times: Mapping[str, tuple[float, float]] | None = None,
        baseline: tuple[float, float] | None = None,
        relative: Relative = None,
    ) -> Figure:
        """Plot on the scalp a term's effect on bands, peaks or the 1/f line.

        It needs MNE, and channel positions. Channels are marked where ``pvalue_adj`` of the table
        of those effects is below ``alpha``. Each type of channel, such as EEG, magnetometers or
        HbO, has its own row of maps. Channels without an estimate are grey.

        Parameters
        ----------
        term : str
            A formula term or a design column.
        bands, contrasts, power, alpha, scale, times, baseline, relative
            As for :meth:`band_effects`. ``scale`` and ``relative`` apply to bands alone.
        peaks, aperiodic
            As for :meth:`features`.
        show : str or list of str, optional
            The maps to draw, named as the columns of :meth:`features` are, such as
            ``"alpha_frequency"`` or ``"exponent"``, or by a contrast's name. The default is all.
        ax : Axes or array of Axes, optional
            One for each design column, type of channel and map, in that order.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .report.plots.topomaps import Wanted, plot_topomap

        view = Slice(baseline=baseline, relative=relative)
        wanted = Wanted(bands, contrasts, power, peaks, aperiodic, show, times, view)
        return plot_topomap(self._analysis, term, wanted, alpha, scale, ax, self._runner)

    def plot_spectra(
        self,
        new: Any = None,
        *,
        alpha: float = 0.05,
        scale: str = "density",
        observed: bool = True,
        ax: Any = None,
        by: str | Sequence[str] | None = None,
    ) -> Figure:
        """Plot the subjects' spectra around the typical one, or the spectra at given covariates.

        Parameters
        ----------
        new : DataFrame or dict, optional
            As for :meth:`predict`; each row is drawn with its band.
        alpha, scale
            As for :meth:`predict`.
        observed : bool
            Draw the recordings' spectra and their mean; with ``new``, the mean of those nearest to
            each row, adjusted to its covariates.
        ax : Axes, optional
        by : str or list of str, optional
            In place of ``new``, overlay the :meth:`marginal_means` of these factors. Results that
            are marginal means overlay their own. The bands are pointwise.

        Returns
        -------
        matplotlib.figure.Figure

        Notes
        -----
        With ``new`` or ``by``, the formula is evaluated, as by :meth:`predict`. A formula is Python
        code, so use these only with saved fits that you trust.
        """
        from .report.plots.spectra import plot_spectra

        if scale == "density" and scale not in self._analysis.basis.quantity.scales:
            scale = self._analysis.basis.quantity.natural
        if by is not None and new is not None:
            raise ValueError("Give new= or by=, not both.")
        analysis = self._analysis if by is None else self.marginal_means(by)._analysis
        if new is None and analysis.question.kind == "means":
            from .report.plots.means import plot_means

            return plot_means(analysis, alpha, scale, ax, observed)
        spectra = None if new is None else self.predict(new, scale=scale, alpha=alpha)
        return plot_spectra(self._analysis, spectra, new, alpha, scale, ax, observed)

    def plot_deviations(
        self,
        new: Any,
        *,
        alpha: float = 0.05,
        scale: str = "density",
        ax: Any = None,
        **options: Any,
    ) -> Figure:
        """Plot each new person's spectrum over the range that is usual at their covariates.

        Of several channels, each panel shows the one in which that person's z is largest. Use
        :meth:`sel` to see another.

        Parameters
        ----------
        new, alpha, scale, **options
            As for :meth:`deviations`.
        ax : Axes or list of Axes, optional
            One for each recording.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .report.plots.deviations import plot_deviations

        quantity = self._analysis.basis.quantity
        if scale == "density" and scale not in quantity.scales:
            scale = quantity.natural
        quantity.scale(scale, effect=False)
        found, labels = self._norms.compare(new, options, alpha, caller_names())
        return plot_deviations(self._analysis, found, labels, alpha, scale, ax)

    def plot_covariate(
        self,
        name: str,
        band: tuple[float, float] | None = None,
        *,
        alpha: float = 0.05,
        ax: Any = None,
    ) -> Figure:
        """Plot each recording's power in a band against a covariate, with the fit.

        The points are adjusted for the other covariates. If they bend away from the fit, the
        formula has the wrong shape in this one. Power is the band's mean log power, as in
        :meth:`band_effects`, and each channel gets a panel.

        Parameters
        ----------
        name : str
            A column of the data that the formula uses, such as ``"age"`` in ``np.log(age)``.
        band : (float, float), optional
            Without one, the fitted spectrum is drawn over the covariate as a map, beside its change
            from the mean. With channels or a single ``ax``, only the change is drawn.
        alpha : float
            One minus the confidence level.
        ax : Axes or array of Axes, optional

        Returns
        -------
        matplotlib.figure.Figure

        Notes
        -----
        The formula is evaluated, as by :meth:`predict`: use this only with saved fits that you
        trust.
        """
        from .report.plots.covariates import plot_covariate

        return plot_covariate(self._analysis, name, band, alpha, ax, caller_names())

    def plot_selection(self, *, ax: Any = None) -> Figure:
        """Plot the criterion behind each choice: K, rank, dimension and penalty.

        Parameters
        ----------
        ax : Axes or array of Axes, optional
            One for each choice that was made.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .report.plots.criteria import plot_selection

        return plot_selection(self._analysis, ax)

    def plot_diagnostics(self, *, ax: Any = None) -> Figure:
        """Plot how well both stages fit.

        The panels show the observed and the fitted mean spectrum, their ratio beside what is too
        small to matter, the residual curves, and the influence of each series.

        Parameters
        ----------
        ax : array of four Axes, optional
            Two for coherency and ``TimeVarying``, which have only the last two panels.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .report.plots.diagnostics import plot_diagnostics

        return plot_diagnostics(self._analysis, ax)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        bands: Mapping[str, tuple[float, float]] | None = None,
        peaks: Mapping[str, tuple[float, float]] | None = None,
        aperiodic: bool | Mapping[str, Any] | None = None,
        alpha: float = 0.05,
    ) -> None:
        """Write the results to one HTML file, which needs nothing beside it and prints well.

        It holds the warnings, summary, spectra, effects, scalp maps, ranges, quality, diagnostics
        and :meth:`methods`. It names some of the subjects. A failure leaves any old file whole.

        Parameters
        ----------
        path : str or path-like
            The file is HTML whatever its name, and another suffix gives a warning.
        bands : dict, optional
            Bands for a table of effects, and for the scalp maps. By default there is no table,
            and the maps show those of delta to beta that are modelled.
        peaks, aperiodic
            As for :meth:`features`. Each adds a table of those effects, which leaves out splines.
        alpha : float
            One minus the confidence level.

        Raises
        ------
        PermissionError
            If the file is write-protected or a pipe, or its folder is read-only.
        """
        from .report.html.page import page

        with replacing(path) as temporary:
            if (suffix := Path(path).suffix.lower()) not in ("", ".html", ".htm"):
                warn(
                    f"{path} is written as HTML, and not as a {suffix} file. End its name in "
                    ".html. A browser can print that as PDF, and a word processor can open it.",
                    CepstralWarning,
                )
            whole = self._state.analysis
            methods = self.methods()
            text = page(
                self._analysis, whole, methods, bands, peaks, aperiodic, alpha, self._runner
            )
            temporary.write_text(text, encoding="utf-8")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to one netCDF file, which :func:`cepstral_glm.load` reads.

        The file holds the subjects' labels, spectra and the covariates used, but not the series.
        It keeps the tests of :meth:`anova` as they are now, whatever later releases would give.

        Parameters
        ----------
        path : str or path-like

        Raises
        ------
        PermissionError
            If the file is write-protected or a pipe, or its folder is read-only.
        """
        write(replace(self._state, reported=tables.reported_tests(self._analysis)), path)
