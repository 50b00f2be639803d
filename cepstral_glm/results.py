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
    "get_influence": "influence() says how much each recording influences the fit",
    "outlier_test": "influence() says how much each recording influences the fit",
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
    "random_effects": "group_effects() gives each person's random curve",
    "cov_re": "group_effects() gives the variances between and within people",
}


class CepstralResults:
    """A fitted model, with methods for its tables, tests and plots.

    :meth:`CepstralModel.fit` returns it. Start with :meth:`summary` and :meth:`plot_effects`.
    Tables are pandas objects, and whatever runs over frequency is an xarray object.

    Attributes
    ----------
    model : CepstralModel
        The model that was fitted.

    See Also
    --------
    CepstralModel : The model, with all its options.
    load : Read a saved fit.
    summary_col : Several fits side by side.

    Notes
    -----
    OLS and the mixed model have standard errors in closed form. The other methods, such as
    reduced-rank or sparse regression, are called *restricted*, and their standard errors are NaN
    until you call :meth:`bootstrap`. Their p-values are those of OLS, or NaN if there are too few
    recordings for OLS. The reason is that these methods use the data to choose which part of an
    effect to keep, so a test of their own estimate would find effects too often.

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
        """Return the results for some of the channels, pairs of channels or quantile levels.

        Parameters
        ----------
        **labels
            What to keep, such as ``channel="O1"``, ``pair=("C3", "C4")`` or ``level=0.1``. A single
            label drops its dimension, whereas a list, an array or an index keeps it.

        Returns
        -------
        CepstralResults
            The results from the recordings that have what you selected. Their tests and confidence
            bands are not corrected for what you left out, so choose the selection before you look
            at the data. K, and anything that the estimator chose, stay as they were.

        See Also
        --------
        regions : Means and contrasts of channels.
        clusters : A cluster test over frequencies and channels.
        anova : With ``by="channel"``, test each channel and correct for all of them.
        """
        state = self._state.derived(
            selections=(*self._state.selections, subset.as_selection(labels))
        )
        return CepstralResults(self.model, state, self._runner)

    def regions(
        self, regions: Mapping[str, Sequence[Any] | Mapping[Any, float]]
    ) -> CepstralResults:
        """Combine channels into regions, each of which is a mean of channels or a contrast.

        Parameters
        ----------
        regions : dict
            Each region's name and its channels: a list for their mean, or a dict of weights, as in
            ``{"frontal": ["F3", "Fz", "F4"], "asymmetry": {"F4": 1, "F3": -1}}``.

        Returns
        -------
        CepstralResults
            Results that have the regions as their channels. It is log-spectra that are combined, so
            a mean is a geometric mean of power and a contrast is a log ratio. Tests and confidence
            bands hold for all the regions together, provided that you chose the regions in advance.
            A recording that lacks one of a region's channels is left out of that region.

        See Also
        --------
        sel : The results for some of the channels.
        clusters : A cluster test over frequencies and channels.
        plot_topomap : Scalp maps of effects.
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
        """Estimate the mean spectrum at each level of some factors, adjusted for the rest.

        Parameters
        ----------
        factors : str or list of str
            Columns of the data that the formula uses. Other factors are averaged over their levels
            with equal weights, and numeric covariates are held at their means, as in R's emmeans.
        by : str or list of str, optional
            Further factors, at each level of which the means are given.
        at : dict, optional
            The values to use for some covariates, such as ``{"age": [40, 60]}``. A numeric
            covariate in ``factors`` or ``by`` needs them, unless it takes only two values.

        Returns
        -------
        CepstralResults
            Results whose terms are the means, so that their tables and plots of effects show the
            means. Confidence bands and ``pvalue_adj`` hold for all the means together. A mean of
            log power is a geometric mean of power.

        See Also
        --------
        pairwise : Compare the levels of a factor in pairs.
        comparisons : Comparisons with weights of your own, adjusted together.
        predict : The typical spectrum at given covariates.
        plot_spectra : Plot observed and predicted spectra.

        Notes
        -----
        This method evaluates the formula. A formula is Python code, so use it with a saved fit only
        if you trust the file.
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
        """Compare the levels of a factor in pairs, by the differences of their marginal means.

        Parameters
        ----------
        factor, by, at
            As for :meth:`marginal_means`. Levels are compared within each level of ``by``.
        reference : optional
            The level with which each of the others is compared, such as the controls. By default
            all pairs are compared, as the later level minus the earlier one.

        Returns
        -------
        CepstralResults
            Results whose terms are the comparisons. A term such as "ALS vs control, eyes closed" is
            the first level minus the second. Confidence bands and ``pvalue_adj`` hold for all the
            comparisons together.

        See Also
        --------
        marginal_means : The adjusted mean spectrum at each level of a factor.
        comparisons : Comparisons with weights of your own, adjusted together.
        anova : Test whether each term has an effect at any frequency.

        Notes
        -----
        This method evaluates the formula. A formula is Python code, so use it with a saved fit only
        if you trust the file.

        Examples
        --------
        Divide the people of a simulated study into three age groups, and compare each pair.

        >>> import pandas as pd
        >>> from cepstral_glm import CepstralModel, datasets
        >>> data = datasets.make_sway_study(seed=0)  # simulated
        >>> data["group"] = pd.qcut(data["age"], 3, labels=["young", "middle", "old"])
        >>> res = CepstralModel.from_formula("series ~ group + FES + ABC", data, fs=25).fit()
        >>> res.pairwise("group").tidy()[["estimate", "lower", "upper"]].round(2)
                         estimate  lower  upper
        term
        middle vs young      0.41   0.05   0.77
        old vs young         0.88   0.53   1.23
        old vs middle        0.48   0.06   0.89
        """
        design = asking.design_of(self._analysis, "pairwise")
        return self._asking(asking.pairwise(design, factor, by, at, reference, caller_names()))

    def comparisons(self, constraints: Mapping[str, Any]) -> CepstralResults:
        """Make comparisons of your own, as linear combinations of the terms of these results.

        Parameters
        ----------
        constraints : dict
            The name of each comparison and its combination, written as for :meth:`contrast` but
            without a constant, such as ``{"per decade": "10 * age"}``. If these results are
            marginal means, the weights apply to the means, as in
            ``{"patients vs controls": {"ALS": 0.5, "PD": 0.5, "control": -1}}``.

        Returns
        -------
        CepstralResults
            Results whose terms are the comparisons. Confidence bands and ``pvalue_adj`` hold for
            all the comparisons together.

        See Also
        --------
        pairwise : Compare the levels of a factor in pairs.
        marginal_means : The adjusted mean spectrum at each level of a factor.
        contrast : The curve of a linear combination of design columns.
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
        """The regression coefficients, by design column and cepstral coefficient.

        There is a row for each column of the design, and a column for each quefrency.

        See Also
        --------
        effects : The same effects as curves over frequency.
        bse : The standard errors of the coefficients.
        conf_int : Confidence intervals of the coefficients.
        """
        return tables.by_column(self._analysis, self._analysis.question.rows @ self._fit.coefs)

    @property
    def bse(self) -> pd.DataFrame:
        """The standard errors of ``params``.

        See Also
        --------
        params : The regression coefficients.
        conf_int : Confidence intervals of the coefficients.
        cov_params : The covariance matrix of the coefficients.
        bootstrap : Standard errors and intervals from a bootstrap.
        """
        errors = tables.coefficient_intervals(self._analysis, alpha=0.05)["se"]  # at any alpha
        return tables.by_column(self._analysis, errors.to_numpy())

    @property
    def tvalues(self) -> pd.DataFrame:
        """The t statistics, which are ``params`` divided by ``bse``.

        See Also
        --------
        params : The regression coefficients.
        bse : The standard errors of the coefficients.
        pvalues : The p-values of single coefficients.
        """
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.DataFrame:
        """The two-sided p-value of each entry of ``params``.

        Each tests a single cepstral coefficient, and not a whole effect curve. A restricted method,
        such as ``"rrr"``, has the p-values of OLS.

        See Also
        --------
        anova : Test whether each term has an effect at any frequency.
        params : The regression coefficients.
        tvalues : The t statistics of single coefficients.
        """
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

        See Also
        --------
        params : The regression coefficients.
        bse : The standard errors of the coefficients.
        effects : The effect curves, with their intervals.
        """
        table = tables.coefficient_intervals(self._analysis, alpha)[["lower", "upper"]]
        return explained(table, self._analysis)

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of ``params``.

        Returns
        -------
        DataFrame
            Its rows and columns are indexed by ``(term, quefrency)``. The square roots of its
            diagonal are ``bse``.

        See Also
        --------
        params : The regression coefficients.
        bse : The standard errors of the coefficients.
        conf_int : Confidence intervals of the coefficients.
        """
        return tables.coefficient_covariance(self._analysis)

    @property
    def cepstra(self) -> xr.Dataset:
        """The cepstral coefficients of each recording, which stage 1 estimated.

        This is the Dataset of :attr:`CepstralModel.cepstra`. After :meth:`sel` or :meth:`regions`
        it describes the selected channels or the regions.

        See Also
        --------
        spectra : The observed log-spectrum of each recording.
        fittedvalues : The cepstra that the covariates predict.
        resid : The residual cepstra.
        """
        if not self._state.selections:
            return self.model.cepstra
        return stage1.cepstra_dataset(self._study, self._analysis.stage1)

    @property
    def spectra(self) -> xr.DataArray:
        """The observed log-spectrum of each recording, before smoothing.

        It is a DataArray over ``(subject, ..., freq)``, with at most 512 frequency bins. It is on
        the scale of :meth:`predict`, and includes the narrow lines. A ``TimeVarying`` fit has none.

        See Also
        --------
        cepstra : The cepstral coefficients of each recording.
        features : The band power, peaks and 1/f fit of each recording.
        plot_spectra : Plot observed and predicted spectra.
        """
        return features.spectra(self._analysis)

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """The cepstra that the covariates predict for each recording.

        In a mixed model they do not include the person's own random curve.

        See Also
        --------
        resid : The residual cepstra.
        predict : The typical spectrum at given covariates.
        group_effects : Each person's random curve in a mixed model.
        """
        return tables.by_subject(self._analysis, self._fit.data.x @ self._fit.coefs)

    @property
    def resid(self) -> pd.DataFrame:
        """The residuals, which are the cepstra minus ``fittedvalues``.

        See Also
        --------
        fittedvalues : The cepstra that the covariates predict.
        influence : The influence of each recording on the fit.
        plot_diagnostics : Plot how well the model fits.
        """
        return tables.by_subject(self._analysis, self._fit.resid)

    @property
    def nobs(self) -> int:
        """The number of recordings that the fit used.

        See Also
        --------
        df_resid : The residual degrees of freedom.
        CepstralModel.dropped : Which recordings were dropped, and why.
        """
        return len(self._study.labels)

    @property
    def df_resid(self) -> float:
        """The residual degrees of freedom.

        They are ``nobs`` minus the number of free parameters per cepstral coefficient, or NaN if
        the estimator does not report that number.

        See Also
        --------
        nobs : The number of recordings used.
        """
        return goodness.df_resid(self._fit)

    @property
    def rsquared(self) -> float:
        """The share of the log-spectra's variance, over all frequencies, that the fit explains.

        See Also
        --------
        aic : Akaike's information criterion.
        compare : Test a model against a smaller one.
        """
        return goodness.rsquared(self._fit)

    @property
    def llf(self) -> float:
        """The log-likelihood, by which fits of the same recordings can be compared.

        With the default K it is the likelihood of the leading principal components of the spectra,
        which are the same whatever the formula.

        If you gave ``k`` or ``resolution``, or chose K by one of the paper's rules, it is the
        likelihood of the K cepstral coefficients, and is NaN if there are too few recordings. In
        that case compare only fits with the same K, and compare a mixed or an ``"envelope"`` fit
        only with fits by the same method.

        See Also
        --------
        aic : Akaike's information criterion.
        bic : The Bayesian information criterion.
        compare : Test a model against a smaller one.
        """
        return with_reason(goodness.loglik(self._analysis.stage1, self._fit), self._analysis)

    @property
    def aic(self) -> float:
        """Akaike's information criterion, for which smaller is better.

        It is computed from :attr:`llf`, which says what fits can be compared. The parameters of the
        covariance are counted too.

        See Also
        --------
        llf : The log-likelihood.
        bic : The Bayesian information criterion.
        compare : Test a model against a smaller one.
        """
        value = goodness.criterion(self._analysis.stage1, self._fit, "aic")
        return with_reason(value, self._analysis)

    @property
    def bic(self) -> float:
        """Schwarz's Bayesian information criterion, for which smaller is better.

        It is computed from :attr:`llf`, which says what fits can be compared. The parameters of the
        covariance are counted too.

        See Also
        --------
        llf : The log-likelihood.
        aic : Akaike's information criterion.
        compare : Test a model against a smaller one.
        """
        value = goodness.criterion(self._analysis.stage1, self._fit, "bic")
        return with_reason(value, self._analysis)

    @property
    def k(self) -> int:
        """K, the number of cepstral coefficients that describe each spectrum.

        See Also
        --------
        resolution : The finest detail of the curves.
        k_selection : The criteria of each K that was tried.
        plot_selection : Plot the criteria behind each choice.
        """
        return self._analysis.stage1.basis.main.size

    @property
    def resolution(self) -> float:
        """The finest detail of the curves, in units of frequency.

        It is the modelled range divided by K. With ``freq_scale="log"`` it is the detail at the
        lowest frequencies. To repeat a fit that used the default stage 1, pass this value to the
        model as ``resolution=``.

        See Also
        --------
        k : The number of cepstral coefficients.
        k_selection : The criteria of each K that was tried.
        """
        return self._analysis.stage1.basis.main.resolution

    @property
    def rank(self) -> int | None:
        """The rank of a reduced-rank fit, or None for other methods.

        See Also
        --------
        rank_selection : The criteria of each rank that was tried.
        factors : The latent factors of a reduced-rank fit.
        """
        return structure.size(self._fit, "rank", int)

    @property
    def dim(self) -> int | None:
        """The dimension of an envelope or a ``"sir"`` fit, or None for other methods.

        See Also
        --------
        dim_selection : The criteria of each dimension that was tried.
        basis : The basis of an envelope.
        """
        return structure.size(self._fit, "dim", int)

    @property
    def penalty(self) -> float | None:
        """The penalty of a sparse fit, or None for other methods.

        See Also
        --------
        penalty_selection : The criteria of each penalty that was tried.
        selected_terms : The terms that a sparse fit kept.
        """
        return structure.size(self._fit, "penalty", float)

    @property
    def k_selection(self) -> pd.DataFrame | None:
        """The criteria of each K that was tried, or None if K was given.

        The columns are the Whittle log-likelihood ``loglik``, and ``aic``, ``bic`` and ``gcv``.
        With ``k="auto"`` these are second-order approximations, and the further column ``auto``
        holds the criterion that chose K. That is the criterion of the mean spectrum, or of the
        effect that needs the most coefficients. Fits of coherency and ``TimeVarying`` have only the
        column of the criterion that was used.

        See Also
        --------
        k : The number of cepstral coefficients.
        plot_selection : Plot the criteria behind each choice.
        """
        return structure.k_table(self._analysis.stage1)

    @property
    def rank_selection(self) -> pd.DataFrame | None:
        """The criteria of each rank that was tried, or None if no rank was chosen.

        See Also
        --------
        rank : The rank of a reduced-rank fit.
        plot_selection : Plot the criteria behind each choice.
        """
        return structure.selection_table(self._fit, "rank")

    @property
    def dim_selection(self) -> pd.DataFrame | None:
        """The criteria of each dimension that was tried, or None if no dimension was chosen.

        See Also
        --------
        dim : The dimension of an envelope.
        plot_selection : Plot the criteria behind each choice.
        """
        return structure.selection_table(self._fit, "dim")

    @property
    def penalty_selection(self) -> pd.DataFrame | None:
        """The criteria and the selected ``terms`` at each penalty that a sparse fit tried.

        It is None if the penalty was given.

        See Also
        --------
        penalty : The penalty of a sparse fit.
        selected_terms : The terms that a sparse fit kept.
        plot_selection : Plot the criteria behind each choice.
        """
        return structure.penalty_table(self._fit)

    @property
    def selected_terms(self) -> list[str] | None:
        """The terms that a sparse fit kept, besides the intercept.

        See Also
        --------
        selection_frequency : How often the bootstrap selected each term.
        penalty_selection : The criteria of each penalty that was tried.
        """
        return structure.selected_terms(self._fit)

    @property
    def selection_frequency(self) -> pd.Series | None:
        """The share of a sparse fit's bootstrap replicates in which each term was selected.

        See Also
        --------
        bootstrap : Standard errors and intervals from a bootstrap.
        selected_terms : The terms that a sparse fit kept.
        """
        return structure.selection_frequency(self._analysis)

    @property
    def basis(self) -> pd.DataFrame | None:
        """The orthonormal basis of the subspace that an envelope or a ``"sir"`` fit found.

        It has a row for each covariate, on the standardised scale if the estimator standardised
        them. For the response envelopes it has a row for each cepstral coefficient.

        See Also
        --------
        dim : The dimension of an envelope.
        factors : The latent factors of a reduced-rank fit.
        """
        return structure.envelope_basis(self._analysis)

    @property
    def selected_ranges(self) -> pd.DataFrame | None:
        """The ``low`` and ``high`` ends of the frequency ranges that a sparse envelope selected.

        See Also
        --------
        ranges : The frequencies at which each term raises or lowers power.
        dim : The dimension of an envelope.
        """
        return structure.selected_ranges(self._analysis)

    @property
    def draws(self) -> xr.DataArray | None:
        """The bootstrap draws of ``params``, or None if there was no bootstrap.

        It is a DataArray over ``(draw, term, quefrency)``, and includes the corrections that the
        ``adjust`` of :meth:`bootstrap` asks for. The K, rank, dimension or penalty of each draw are
        coordinates, and ``attrs["n_failed"]`` counts the replicates that failed.

        See Also
        --------
        bootstrap : Standard errors and intervals from a bootstrap.
        params : The regression coefficients.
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
        """Return the effect curves, which show how each covariate changes power at each frequency.

        There is a curve for each column of the design. It is the change in log power for one unit
        of that column, with the other columns held fixed.

        Parameters
        ----------
        freq : array_like, optional
            Frequencies in the units of ``fs``. The default is a grid over the modelled range.
        alpha : float
            One minus the confidence level.
        simultaneous : bool
            If True, ``lower`` and ``upper`` are a confidence band, which covers the whole curve
            over the whole modelled range. By default they are pointwise intervals, each of which
            holds for one frequency.
        scale : {"log", "db", "ratio", "sd"}
            Give the effect as a change in natural log power, in decibels, as a factor that
            multiplies power, or in residual standard deviations between people, like Cohen's d. If
            the model has ``groups``, that standard deviation is taken between the people's means.
            Otherwise each recording counts as a person.
        time : array_like, optional
            Times in seconds, for a time-varying fit. The default is a grid.
        baseline : (float, float), optional
            For a time-varying fit, subtract each frequency's mean over this span of time. The
            intercept then shows the event-related change, and a covariate shows its effect on that
            change.
        relative : {"mean", "aperiodic"} or dict, optional
            ``"mean"`` subtracts each curve's mean over frequency, which leaves the effect on the
            shape of the spectrum. ``"aperiodic"`` subtracts each curve's 1/f fit, which leaves the
            effect on the peaks. A dict does the same, and sets the ``freq_range`` and ``exclude``
            of that fit, as for :meth:`aperiodic`.

        Returns
        -------
        xarray.Dataset
            ``estimate``, ``se``, ``lower`` and ``upper`` over ``(term, freq)``. Channels, pairs,
            quantile levels or time add dimensions between those two, and a confidence band holds
            over all of them at once. If a confidence band is missing or unbounded,
            ``attrs["note"]`` says why.

        See Also
        --------
        plot_effects : Plot the effect curves.
        band_effects : The effects on frequency bands.
        ranges : The frequencies at which each term raises or lowers power.
        contrast : The curve of a linear combination of design columns.
        anova : Test whether each term has an effect at any frequency.

        Examples
        --------
        Find the factor by which one year of age multiplies power at 1, 5 and 10 Hz.

        >>> from cepstral_glm import CepstralModel, datasets
        >>> data = datasets.make_sway_study(seed=0)  # simulated
        >>> res = CepstralModel.from_formula("series ~ age + FES + ABC", data, fs=25).fit()
        >>> age = res.effects(freq=[1, 5, 10], scale="ratio").sel(term="age", drop=True)
        >>> age[["estimate", "lower", "upper"]].to_dataframe().round(2)
              estimate  lower  upper
        freq
        1.0       1.02   1.00   1.04
        5.0       1.08   1.05   1.11
        10.0      1.05   1.03   1.07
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
        """Estimate and test the curve of a linear combination of design columns.

        Parameters
        ----------
        constraint : str, list of str, dict or array_like
            The combination in patsy's constraint syntax, such as ``"10 * age"``. An equation such
            as ``"g[T.b] = g[T.c]"`` gives the curve of the left side minus the right. You may also
            give weights, by the names or the positions of the columns.
        freq, alpha, simultaneous, scale, time, baseline, relative
            As for :meth:`effects`.

        Returns
        -------
        xarray.Dataset
            As from :meth:`effects`, with a ``term`` for each combination. Its ``pvalue`` tests that
            the fitted curve is zero at every frequency. It does not test any single frequency, and
            the coordinate ``pvalue_is_for_whole_curve`` is a reminder of that if you turn the
            Dataset into a table. With ``relative`` there is no ``pvalue``, so use the confidence
            band.

        See Also
        --------
        effects : The effect curves, with their intervals.
        comparisons : Comparisons with weights of your own, adjusted together.
        pairwise : Compare the levels of a factor in pairs.
        wald_test : Test several constraints at once.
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
        """Return the effects on the log power of frequency bands, and on ratios of bands.

        Parameters
        ----------
        bands : dict
            The name and the ``(low, high)`` of each frequency band, such as ``{"alpha": (8, 13)}``.
        contrasts : dict or list, optional
            Pairs of band names whose difference in log power is wanted, such as
            ``{"LF/HF": ("LF", "HF")}``, ``[("LF", "HF")]`` or ``["LF/HF"]``.
        alpha, scale, baseline, relative
            As for :meth:`effects`.
        times : dict, optional
            For a time-varying fit, the name and the ``(start, stop)`` of each span of time. The
            names become the level ``time`` of the index. The default is the mean over all time.
        power : {"geometric", "total"}
            ``"geometric"`` takes the mean of log power over the band. ``"total"`` takes the log of
            the band's total power, as is usual for LF/HF and theta/beta ratios. With
            ``relative="mean"``, that total is a share of the total power in the modelled range.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower``, ``upper`` and ``pvalue``, indexed by ``(term, band)``.
            With several channels or pairs, ``pvalue_adj`` holds for all of a term's rows together.
            A restricted method, such as ``"rrr"``, has the p-values of OLS.

        See Also
        --------
        effects : The effect curves, with their intervals.
        features : The band power, peaks and 1/f fit of each recording.
        line_effects : The effects on narrow lines.
        peak_effects : The effects on the frequency, height and width of peaks.
        plot_topomap : Scalp maps of effects.

        Notes
        -----
        A band that is narrower than the :attr:`resolution` of the curves is taken from each
        recording's observed spectrum, and ``attrs["observed"]`` records that. A fit that cannot do
        so gives a warning. Frequencies in ``freq_exclude`` are left out of every band.

        Mean log power leaves out the narrow lines, however narrow the band is. Total power is the
        variance that a band holds, and includes them. It is not linear in the cepstra, so it is
        computed for each recording and then regressed by OLS or the mixed model. If the fit used
        another method, a warning says so.

        Examples
        --------
        Find the effects of fear of falling on slow sway, on fast sway and on their ratio.

        >>> from cepstral_glm import CepstralModel, datasets
        >>> data = datasets.make_sway_study(seed=0)  # simulated
        >>> res = CepstralModel.from_formula("series ~ age + FES + ABC", data, fs=25).fit()
        >>> table = res.band_effects({"slow": (0, 3), "fast": (6, 12)}, contrasts=["fast/slow"])
        >>> table.loc["FES", ["estimate", "lower", "upper"]].round(3)
                   estimate  lower  upper
        band
        slow         -0.021 -0.045  0.002
        fast          0.047  0.033  0.061
        fast/slow     0.069  0.044  0.093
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
        """Return the effects on the offset and the exponent of the 1/f fit.

        The 1/f fit describes the aperiodic background of a spectrum as
        ``log power = offset - exponent * log(f)``.

        Parameters
        ----------
        freq_range : (float, float), optional
            The frequencies over which the 1/f fit is made. The default is the modelled range, from
            the lowest Fourier frequency up.
        exclude : list of (float, float)
            The frequency bands of peaks to leave out, such as ``[(7, 14)]`` for the alpha rhythm.
            If a peak is not left out, a change in it also changes the 1/f fit.
        knee : bool
            Fit ``offset - log(knee**exponent + f**exponent)``, which is flat below the knee. The
            table then also has the parameter ``knee``, which is the log of the knee's frequency.
        alpha, times, baseline
            As for :meth:`band_effects`.

        Returns
        -------
        DataFrame
            As from :meth:`band_effects`, indexed by ``(term, parameter)``. A larger ``exponent``
            means that power falls more steeply. The ``offset`` is the natural log of power at a
            frequency of 1.

        See Also
        --------
        peak_effects : The effects on the frequency, height and width of peaks.
        features : The band power, peaks and 1/f fit of each recording.
        effects : With ``relative="aperiodic"``, the effect curves without their 1/f fit.
        plot_topomap : Scalp maps of effects.

        Notes
        -----
        The 1/f fit is made to each effect curve by least squares, over evenly spaced frequencies.
        If the mean spectrum departs from it, a warning says so and suggests a remedy.

        The exponent is on the same scale as specparam's. To put an effect on the offset on
        specparam's scale, divide it by ln 10. The intercept's offset is a value rather than a
        change, so convert it as :meth:`features` describes.

        With ``knee=True``, the fit is made to the observed spectrum of each piece of a recording,
        and the parameters are averaged over the pieces. The knee must lie within ``freq_range``,
        and the exponent between 0.1 and 6. Recordings whose fit ends at those limits are kept, and
        ``attrs["knee_outside"]`` counts them. A channel whose mean spectrum has no knee gives NaN.

        Examples
        --------
        Simulate 30 people, of whom the 15 patients have an exponent of 1.5 and the others of 1.

        >>> import numpy as np
        >>> import pandas as pd
        >>> from cepstral_glm import CepstralModel, simulate
        >>> data = pd.DataFrame({"patient": [0, 1] * 15})
        >>> exponent = 1 + 0.5 * data[["patient"]].to_numpy()
        >>> eeg = simulate.from_log_spectrum(lambda f: -exponent * np.log(f + 1e-4), 2000, seed=0)
        >>> model = CepstralModel.from_formula(
        ...     "~ patient", data, series=eeg, fs=100, freq_range=(2, 40)
        ... )
        >>> table = model.fit().aperiodic()
        >>> table.xs("exponent", level="parameter")[["estimate", "lower", "upper"]].round(2)
                   estimate  lower  upper
        term
        Intercept      1.00   0.97   1.03
        patient        0.51   0.47   0.55
        """
        view = Slice(baseline=baseline)
        table = aperiodic.effects(
            self._analysis, freq_range, exclude, knee, alpha, times, view, self._runner
        )
        return explained(table, self._analysis)

    def peak_effects(
        self, peaks: Mapping[str, tuple[float, float]], *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Return the effects on the frequency, height and width of peaks, such as alpha.

        Parameters
        ----------
        peaks : dict
            The name of each peak and the range ``(low, high)`` in which its centre lies, such as
            ``{"alpha": (7, 14)}``. If a recording has several peaks in one range, such as a rhythm
            and its harmonic, the one with the largest ``height**2 * width / frequency`` is used.
            specparam takes the highest, which may be a different one.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            As from :meth:`band_effects`, indexed by ``(term, peak, parameter)``. ``height`` is in
            natural log power above the background. ``width`` is specparam's bandwidth, which is
            0.85 of the full width at half that height. ``attrs["without_peak"]`` counts the
            recordings that have no detectable peak, and ``attrs["pvalue_presence"]`` tests whether
            each term predicts having one.

        See Also
        --------
        aperiodic : The effects on the 1/f fit.
        features : The band power, peaks and 1/f fit of each recording.
        band_effects : The effects on frequency bands.
        line_effects : The effects on narrow lines.
        plot_topomap : Scalp maps of effects.

        Notes
        -----
        The peak is fitted in each piece of a recording. Its parameters are averaged over the
        pieces, and regressed by OLS or the mixed model. Every recording has a height and a width. A
        recording without a detectable peak is left out of the effects on the frequency, and a
        warning names it.

        Examples
        --------
        Simulate 30 people, of whom the 15 patients have a peak at 9 Hz and the others at 10 Hz.

        >>> import numpy as np
        >>> import pandas as pd
        >>> from cepstral_glm import CepstralModel, simulate
        >>> data = pd.DataFrame({"patient": [0, 1] * 15})
        >>> centre = 10 - data[["patient"]].to_numpy()
        >>> def log_spectrum(f):  # f is in cycles per sample, so 100 * f is in Hz
        ...     return 2 * np.exp(-((100 * f - centre) ** 2) / 2) - np.log(1 + 100 * f)
        >>> eeg = simulate.from_log_spectrum(log_spectrum, 3000, seed=0)
        >>> res = CepstralModel.from_formula("~ patient", data, series=eeg, fs=100).fit()
        >>> table = res.peak_effects({"alpha": (7, 13)})
        >>> table.loc["patient", ["estimate", "lower", "upper"]].round(1)
                         estimate  lower  upper
        peak  parameter
        alpha frequency      -1.1   -1.1   -1.0
              height          0.1   -0.1    0.3
              width          -0.1   -0.3    0.2
        """
        table = peak_tables.effects(self._analysis, peaks, alpha, self._runner)
        return explained(table, self._analysis)

    def features(
        self,
        bands: Mapping[str, tuple[float, float]] | None = None,
        peaks: Mapping[str, tuple[float, float]] | None = None,
        aperiodic: bool | Mapping[str, Any] | None = None,
    ) -> pd.DataFrame:
        """Return the band power, peaks and 1/f fit of each recording, for plots or other models.

        Parameters
        ----------
        bands : dict, optional
            As for :meth:`band_effects`. Each frequency band gives a column with its name, which
            holds the log of its total power.
        peaks : dict, optional
            As for :meth:`peak_effects`. A peak ``"alpha"`` gives ``alpha_frequency``,
            ``alpha_height`` and ``alpha_width``. The first is NaN where no peak is detectable.
        aperiodic : bool or dict, optional
            True, or a dict with the ``freq_range``, ``exclude`` and ``knee`` of :meth:`aperiodic`.
            It gives the columns ``offset`` and ``exponent``. With a knee it also gives ``knee``,
            the log of the knee's frequency.

        Returns
        -------
        DataFrame
            A row for each recording, and for each channel if there are several. These are the
            values that the tables of effects regress on the covariates.

        See Also
        --------
        band_effects : The effects on frequency bands.
        peak_effects : The effects on the frequency, height and width of peaks.
        aperiodic : The effects on the 1/f fit.
        spectra : The observed log-spectrum of each recording.

        Notes
        -----
        To compare with specparam, convert the offset to ``(offset - log(fs / 2)) / log(10)`` if the
        model was given recordings, and to ``offset / log(10)`` if it was given densities from
        another tool. specparam's knee is ``exp(knee * exponent)``.
        """
        return features.features(self._analysis, bands, peaks, aperiodic)

    def ranges(self, alpha: float = 0.05) -> pd.DataFrame:
        """List the ranges of frequency in which each term raises or lowers power.

        These are the ranges in which the confidence band of an effect curve excludes zero.

        Parameters
        ----------
        alpha : float
            One minus the confidence level. That level holds for all the ranges of one design column
            together.

        Returns
        -------
        DataFrame
            A row for each range, indexed by ``term`` and by any channel, pair or quantile level. It
            gives the ``low`` and ``high`` ends of the range and its ``direction``, which is
            "raises" or "lowers". The largest effect in the range lies at ``freq``, and is described
            by ``estimate``, ``se``, ``lower`` and ``upper``.

            In a time-varying fit each row is a connected patch of time and frequency. It lasts from
            ``start`` to ``stop``, and ``share`` says how much of that rectangle it fills. A
            restricted method, such as ``"rrr"``, gives the ranges of OLS, with a warning.

        See Also
        --------
        effects : The effect curves, with their intervals.
        plot_effects : Plot the effect curves.
        anova : Test whether each term has an effect at any frequency.
        clusters : A cluster test over frequencies and channels.
        """
        return ranges.table(self._analysis, alpha)

    def clusters(
        self, term: str, adjacency: Any = None, *, threshold: float | None = None
    ) -> pd.DataFrame:
        """Test a term with a cluster test over frequency, and over channels or time.

        Neighbouring points whose statistic exceeds a threshold form a cluster, and each cluster is
        tested by its mass.

        Parameters
        ----------
        term : str
            A formula term or a design column.
        adjacency : sparse matrix, array_like or tuple, optional
            Which channels are neighbours. Give a square matrix in the order of the fit's channels,
            or the ``(matrix, names)`` of ``mne.channels.find_ch_adjacency``. False makes no channel
            a neighbour of another. By default neighbours are found from the positions of all the
            model's channels, even after :meth:`sel`. They are found over the scalp as in MNE, along
            each shaft for sEEG and DBS, and by distance for ECoG.
        threshold : float, optional
            The ``|t|``, or for a term of several columns the F, above which points join a cluster.
            The default is that of a pointwise test at 5%.

        Returns
        -------
        DataFrame
            A row for each cluster, with its extent, ``mass`` and ``pvalue``. The cluster with the
            largest mass comes first.

        See Also
        --------
        anova : Test whether each term has an effect at any frequency.
        ranges : The frequencies at which each term raises or lowers power.
        plot_topomap : Scalp maps of effects.
        regions : Means and contrasts of channels.

        Notes
        -----
        A small p-value says that the term has an effect somewhere. It does not say that the effect
        holds at any particular frequency, channel or time in the cluster. For such a claim, use
        :meth:`ranges`.
        """
        return clusters.table(self._analysis, self._state.analysis, term, adjacency, threshold)

    def line_effects(
        self, *, alpha: float = 0.05, scale: Scale = "log", above_background: bool = False
    ) -> pd.DataFrame:
        """Return the effects on narrow lines, such as mains hum or a driven response.

        With the default stage 1, the curves pass straight under such lines, so their effects are
        reported here. The log power of each narrow line, or for coherency its value, is regressed
        on the covariates by OLS, whatever the method of the fit.

        Parameters
        ----------
        alpha, scale
            As for :meth:`effects`.
        above_background : bool
            Subtract the spectrum beneath each narrow line, so that the noise around a tone does not
            count as its power. A recording that lacks the narrow line is given the least power that
            could be detected in it.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower``, ``upper`` and ``pvalue``, indexed by ``(term, freq)``.
            It is empty if no narrow line was found.

        See Also
        --------
        band_effects : The effects on frequency bands.
        peak_effects : The effects on the frequency, height and width of peaks.
        effects : The effect curves, with their intervals.
        """
        table = recording_effects.line_effects(self._analysis, alpha, scale, above_background)
        return explained(table, self._analysis)

    def anova(
        self, test: str | None = None, *, by: str | Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Test whether each term of the formula has an effect at any frequency.

        The null hypothesis is that all the term's effect curves are zero at every frequency. The
        p-value is the one that the summary calls *p (curve)*.

        Parameters
        ----------
        test : {"pillai", "wilks", "hotelling-lawley", "roy", "ise"}, optional
            One of the classical multivariate tests, or the test of the integrated squared effect
            (``"ise"``). The default is a sign-flip test, which looks for broad effects, narrow
            effects and effects on narrow lines. It allows for unequal variances and for repeated
            recordings of a person. For OLS with ``cov_type="nonrobust"`` the default is Pillai's
            trace instead, or ``"ise"`` if K is more than three quarters of the residual degrees of
            freedom.
        by : str or list of str, optional
            With ``"channel"``, ``"pair"`` or ``"level"``, test each of those separately, and add
            ``pvalue_adj``, which is adjusted for all of them. The default is one joint test.

        Returns
        -------
        DataFrame
            A row for each term, with the ``statistic``, its F approximation, the ``pvalue`` and the
            name of the ``test``. A time-varying fit adds ``pvalue_time``, which tests that the
            effect is constant in time. The default test has no ``fvalue``. Its statistic is log10
            of a weighted mean of the evidence for effects of each width.

        See Also
        --------
        ranges : The frequencies at which each term raises or lowers power.
        wald_test : Test several constraints at once.
        compare : Test a model against a smaller one.
        pairwise : Compare the levels of a factor in pairs.
        clusters : A cluster test over frequencies and channels.
        plan : The power or the sample size of a new study.

        Notes
        -----
        Each term is tested with all the others in the model. So if the formula has an interaction,
        a main effect is the effect where the other variable is zero or at its reference level. For
        a term with several columns, the p-value of Roy's test is a lower bound.

        Examples
        --------
        In this simulated study, walking speed (``PWS``) has no effect, and the others have one.

        >>> from cepstral_glm import CepstralModel, datasets
        >>> data = datasets.make_sway_study(seed=0)  # simulated
        >>> res = CepstralModel.from_formula("series ~ age + FES + ABC + PWS", data, fs=25).fit()
        >>> res.anova()["pvalue"].round(2)
        term
        Intercept    0.00
        age          0.00
        FES          0.00
        ABC          0.02
        PWS          0.16
        Name: pvalue, dtype: float64
        """
        table = tables.anova(self._analysis, test, by)
        return explained(table, self._analysis)

    def wald_test(self, constraints: Any) -> pd.DataFrame:
        """Test the hypothesis that several constraints all hold at every frequency.

        Parameters
        ----------
        constraints : str, list of str or array_like
            As for :meth:`contrast`, such as ``"age = 0, FES = ABC"``. A constraint that follows
            from the others makes no difference.

        Returns
        -------
        DataFrame
            One row, with the columns and the default test of :meth:`anova`.

        See Also
        --------
        anova : Test whether each term has an effect at any frequency.
        contrast : The curve of a linear combination of design columns.
        compare : Test a model against a smaller one.
        """
        table = hypotheses.wald_test(self._analysis, constraints)
        return explained(table, self._analysis)

    def compare(self, smaller: CepstralResults) -> pd.DataFrame:
        """Test whether this model fits better than a smaller model that is nested in it.

        Parameters
        ----------
        smaller : CepstralResults
            A fit of the same recordings with the same ``groups``, as
            :meth:`CepstralModel.with_formula` gives. Its design columns need only be linear
            combinations of this fit's, as a linear trend is of the columns of a spline.

        Returns
        -------
        DataFrame
            One row, with the columns and the default test of :meth:`anova`. ``df_diff`` is the
            number of design columns that this model adds. The test uses the K and the standard
            errors of this fit.

        See Also
        --------
        CepstralModel.with_formula : A model of the same recordings with other covariates.
        anova : Test whether each term has an effect at any frequency.
        wald_test : Test several constraints at once.
        aic : Akaike's information criterion.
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
        """Predict the typical spectrum at given values of the covariates, with an interval.

        Parameters
        ----------
        new : DataFrame or dict, optional
            The covariates, with a row for each spectrum that you want. For a model without a
            formula, give an array of design rows. The default is the covariates of the recordings
            that were fitted. A row with a missing value gives NaN.
        freq, alpha, simultaneous, time
            As for :meth:`effects`.
        scale : {"log", "db", "ratio", "density", "coherence"}
            ``"log"``, ``"db"`` and ``"ratio"`` give power relative to white noise of unit variance.
            ``"density"`` gives the one-sided density per unit of frequency, as
            ``scipy.signal.periodogram`` does. ``"coherence"`` gives the squared coherence of pairs
            of channels. Spectra from another tool keep their own units on every scale.
        interval : {"confidence", "prediction"}
            ``"confidence"`` gives the uncertainty of the typical spectrum. ``"prediction"`` gives
            the range in which a new person's smooth spectrum should lie, if it comes from a
            recording like the cohort's. ``se`` is then the standard deviation of such spectra.

        Returns
        -------
        xarray.Dataset
            ``estimate``, ``se``, ``lower`` and ``upper`` over ``(subject, freq)``.

        See Also
        --------
        plot_spectra : Plot observed and predicted spectra.
        marginal_means : The adjusted mean spectrum at each level of a factor.
        deviations : Compare new people with the cohort.
        effects : The effect curves, with their intervals.

        Notes
        -----
        The typical spectrum is the geometric mean of the spectra of people with those covariates.

        With ``new``, the formula is evaluated. A formula is Python code, so predict from a saved
        fit only if you trust the file.

        Examples
        --------
        Predict the density of sway at 1 and 5 Hz for people of 60 and 80.

        >>> from cepstral_glm import CepstralModel, datasets
        >>> data = datasets.make_sway_study(seed=0)  # simulated
        >>> res = CepstralModel.from_formula("series ~ age + FES + ABC", data, fs=25).fit()
        >>> new = {"age": [60, 80], "FES": 30, "ABC": 75}
        >>> res.predict(new, freq=[1, 5], scale="density")["estimate"].to_pandas().round(3)
        freq       1.0    5.0
        subject
        0        0.029  0.011
        1        0.046  0.050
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

        The people of this fit are the cohort that defines what is usual. New recordings are
        measured exactly as the cohort's were, even if the fit was read with :func:`load`. An
        unusual spectrum is not a diagnosis.

        Parameters
        ----------
        new : DataFrame, Arrow table or xarray.Dataset
            Recordings or spectra with their covariates, laid out as the fit's data were. For a
            model without a formula, a pair ``(endog, exog)``.
        alpha : float
            The share of people like those of the cohort who should fall outside the limits.
        scale : str
            As for :meth:`predict`. It does not change ``z``. For recordings, the default is the log
            of the density times half the sampling rate; ``"density"`` gives what the plot shows.
        **options
            Give ``series`` or ``spectra`` if they are not in the table of covariates. Also give any
            of ``fs``, ``dims``, ``gaps``, ``by``, ``time``, ``epoch``, ``channel``, ``freq``,
            ``averages``, ``groups`` and ``missing`` that differ from the fit's. New spectra from
            another tool must be on the same scale as those that were fitted.

        Returns
        -------
        xarray.Dataset
            The curves run over ``(subject, ..., freq)``.

            - ``spectrum`` is the smooth spectrum of the new recording, and ``expected`` is the one
              that its covariates predict.
            - ``z`` is their difference, in standard deviations at those covariates.
            - ``lower`` and ``upper`` are the usual range at each frequency.
            - ``max_z`` is the largest absolute value of z.
            - ``pvalue`` comes from the rank of ``max_z`` among the cohort's people, each of whom is
              left out in turn. It holds for all frequencies and channels together, and is at most
              ``alpha`` if ``max_z`` exceeds ``critical_z``.
            - ``group_pvalue`` is for all the new recordings of one person together, if the model
              has ``groups``.

            Neither p-value tests a single frequency. The coordinate ``pvalue_is_for_whole_curve``
            is a reminder of that if you turn the Dataset into a table.

        Warns
        -----
        DataWarning
            If the new recordings seem to have other units, filters or channels, or artefacts; if
            their covariates lie outside the cohort's; or if the cohort is too small for ``alpha``.

        See Also
        --------
        plot_deviations : Plot new people's spectra over the usual range.
        predict : The typical spectrum at given covariates.
        save : Save a fit to a file.

        Notes
        -----
        Narrow lines that the cohort shares, such as mains hum, are left out of the comparison.

        This method evaluates the formula. A formula is Python code, so use it with a saved fit only
        if you trust the file.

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
            ``loadings`` over ``(term, factor)`` turn the centred covariates into uncorrelated
            factors of unit variance. ``curves`` over ``(factor, freq)`` are the effects of those
            factors on log power.

        See Also
        --------
        rank : The rank of a reduced-rank fit.
        rank_selection : The criteria of each rank that was tried.
        estimators.ReducedRank : The reduced-rank estimator.
        """
        return structure.factors(self._analysis, freq)

    def group_effects(self, freq: ArrayLike | None = None) -> xr.Dataset:
        """Return each person's random curve in a mixed model, and the variance components.

        Parameters
        ----------
        freq : array_like, optional
            As for :meth:`effects`.

        Returns
        -------
        xarray.Dataset
            The dimension ``group`` runs over the people that ``groups=`` or ``(1 | id)`` names.

            - ``curves`` over ``(group, freq)`` is each person's predicted random curve, in log
              power.
            - ``between`` and ``within`` are the variances between people and within a person, over
              ``freq``. The variance within a person includes the noise of stage 1.
            - ``share`` is the share of the variance that lies between people.

            With random slopes, ``curves`` and ``between`` hold where the terms of those slopes are
            zero, and there are further variables.

            - ``slopes`` over ``(group, term, freq)`` is each person's departure from a term's
              effect.
            - ``slope_variance`` is the variance of those departures, and ``slope_covariance`` is
              their covariance with ``curves``.
            - ``slope_share`` is the share of the variance that lies in all the slopes together.

        See Also
        --------
        effects : The effect curves, with their intervals.
        estimators.Mixed : The mixed model and its options.
        """
        return structure.group_effects(self._analysis, freq)

    def influence(self) -> pd.DataFrame:
        """Measure how much each recording influences the fit.

        Returns
        -------
        DataFrame
            A row for each recording. ``resid_rms`` is the root mean square of its residual curve.
            ``leverage`` and ``cooks_distance`` are those of OLS, and Cook's distance is integrated
            over frequency.

        See Also
        --------
        plot_diagnostics : Plot how well the model fits.
        resid : The residual cepstra.
        CepstralModel.quality : The quality of each recording.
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
        """Return new results whose standard errors, intervals and plots come from a bootstrap.

        The sign-flip test of :meth:`anova` does not use the bootstrap, and stays as it was. The
        draws are used for that table only by an OLS fit that has ``cov_type="nonrobust"``, or that
        ignores the model's ``groups``.

        Parameters
        ----------
        n_boot : int
            Number of replicates.
        kind : {"spectral", "residual", "wild", "case"}, optional
            ``"spectral"`` simulates new series from the fitted spectra. With ``adjust`` these serve
            only to measure the bias of stage 1. Without it, every replicate is fitted to such
            series, as in the paper. The other kinds resample the cepstra, and keep the recordings
            of one person together.

            The default is ``"spectral"``. It is ``"wild"`` instead with ``groups``, HC3 errors,
            several channels or any family but ``Power``, and ``"case"`` if there are too few
            recordings to leave usable residuals.
        seed : int or numpy.random.Generator, optional
            The same seed gives the same draws, whatever ``n_jobs`` is.
        adjust : bool
            Correct the draws for small samples. A fit that shrinks or selects effects is then given
            the draws of OLS, unless you fixed its rank or dimension. False gives the paper's
            percentile intervals, from the estimator's own draws.
        reselect : bool
            Choose the rank or the dimension again in each replicate. The spectral bootstrap then
            chooses K again too.
        n_jobs, progress : optional
            As for :class:`CepstralModel`, whose settings are the default.

        Returns
        -------
        CepstralResults

        See Also
        --------
        draws : The bootstrap draws of the coefficients.
        effects : The effect curves, with their intervals.
        selection_frequency : How often the bootstrap selected each term.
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
        """Estimate the statistical power or the sample size of a new study, with this as a pilot.

        Parameters
        ----------
        term : str
            The term of the formula whose test, that of :meth:`anova`, the study is planned for.
        n : int or list of int, optional
            The numbers of people for which you want the power. If the model has no ``groups``, each
            recording counts as a person.
        power : float or list of float, optional
            In place of ``n``, the statistical power for which you want the number of people.
        effect : float, callable or dict
            The effect that the study should detect. A number is a multiple of the fitted effect,
            after allowing for the noise of the pilot. A function takes frequencies and returns the
            effect on log power, or a list of such curves for a term with several columns. A dict
            gives such an effect for each of some channels, and the other channels have none.
        alpha : float
            The level of the test.
        seed : int or numpy.random.Generator, optional
            The seed of the simulated studies.
        progress : bool, optional
            As for :class:`CepstralModel`, whose setting is the default.

        Returns
        -------
        DataFrame
            ``n``, ``power`` and the Monte Carlo standard error ``se`` of that power. Unless you
            gave ``n``, there is also the ``target`` power, and ``n`` is missing where even 100,000
            people do not reach it.

        See Also
        --------
        anova : Test whether each term has an effect at any frequency.
        """
        runner = self._runner.overridden(None, progress)
        return plan.table(self._analysis, term, n, power, effect, alpha, seed, runner)

    def methods(self) -> paragraph.Methods:
        """Return a methods paragraph that says what this fit did, with its references.

        Returns
        -------
        str
            The text. Its attributes ``paragraph``, ``references`` and ``bibtex`` give the parts
            separately; see :class:`~cepstral_glm.report.methods.paragraph.Methods`.

        See Also
        --------
        report : Write all the results to one HTML file.
        summary : The settings of a fit and its table of terms.
        """
        state = self._state
        return paragraph.describe(self._analysis, state.family, state.settings)

    def summary(
        self, alpha: float = 0.05, *, coefficients: bool = False, scale: Scale = "log"
    ) -> Summary:
        """Summarise the fit, with its settings and a table of each term's effect and test.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        coefficients : bool
            Add a table of every cepstral coefficient.
        scale : {"log", "db", "ratio", "sd"}
            The scale of each term's mean effect over frequency, as for :meth:`effects`. With
            ``"sd"`` the intercept is left blank. Marginal means take the scales of :meth:`predict`.

        Returns
        -------
        Summary
            It prints as text and displays itself in a notebook. The methods of
            :class:`~cepstral_glm.report.render.Summary` give it as LaTeX, HTML or CSV.

        See Also
        --------
        tidy : The summary's table as numbers.
        summary_col : Several fits side by side.
        report : Write all the results to one HTML file.
        methods : A methods paragraph for a paper.

        Examples
        --------
        The settings above the table and the notes below it are left out here.

        >>> from cepstral_glm import CepstralModel, datasets
        >>> data = datasets.make_sway_study(seed=0)  # simulated
        >>> res = CepstralModel.from_formula("series ~ age + FES + ABC", data, fs=25).fit()
        >>> print(res.summary())
                                  Cepstral Regression Results
        ...
        Term       Mean effect    Lower    Upper  p (curve)  Raises power  Lowers power
        ...
        age             0.0531   0.0358   0.0704     <0.001  2.6-11.4      none
        FES             0.0233  0.00853   0.0380     <0.001  5.7-12.5      none
        ABC            -0.0271  -0.0384  -0.0158      0.018  none          0-2.3, 5.5-11
        ...
        """
        return build_summary(self._analysis, alpha, coefficients, scale)

    def tidy(self, alpha: float = 0.05, *, scale: Scale = "log") -> pd.DataFrame:
        """Return the summary's table of terms as a DataFrame of numbers.

        Parameters
        ----------
        alpha, scale
            As for :meth:`summary`.

        Returns
        -------
        DataFrame
            A row for each ``term``. ``estimate``, ``se``, ``lower`` and ``upper`` describe its mean
            effect over frequency. ``pvalue`` is from the test of the whole curve, and any further
            p-values of :meth:`anova` follow it. A term with several columns has its p-values in a
            row of its own, and a spline has only that row. Marginal means are not tested against
            zero. With ``scale="ratio"``, ``se`` comes from the delta method.

        See Also
        --------
        summary : The settings of a fit and its table of terms.
        anova : Test whether each term has an effect at any frequency.
        band_effects : The effects on frequency bands.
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
        """Plot the effect curves with their confidence bands, in a panel for each design column.

        Parameters
        ----------
        terms : str or list of str, optional
            The terms of the formula, or the design columns, to draw. The default is all of them, or
            those that a sparse fit selected. Maps leave out the intercept, unless you give a
            ``baseline``.
        alpha, scale, baseline, relative
            As for :meth:`effects`.
        simultaneous : bool
            Draw the confidence band around the pointwise intervals.
        ax : Axes or array of Axes, optional
            One for each panel. By default a new figure is made.
        bands : dict, optional
            The frequency bands for which many pairs of channels are drawn as matrices. The default
            is four bands of equal width.

        Returns
        -------
        matplotlib.figure.Figure

        See Also
        --------
        effects : The effect curves, with their intervals.
        ranges : The frequencies at which each term raises or lowers power.
        plot_spectra : Plot observed and predicted spectra.
        plot_topomap : Scalp maps of effects.
        plot_covariate : Plot power in a frequency band against a covariate.

        Notes
        -----
        With channels or time, each panel is a map, on which an outline marks where the confidence
        band excludes zero. A few pairs of channels or quantile levels are drawn as curves, and many
        pairs as a matrix for each frequency band.

        A spline is drawn as a whole, without a confidence band. It is a map over its covariate, or
        with channels or time it is shown by the standard deviation of its contribution. To draw one
        of its columns, name that column.

        Examples
        --------
        >>> import matplotlib.pyplot as plt
        >>> from cepstral_glm import CepstralModel, datasets
        >>> data = datasets.make_sway_study(seed=0)  # simulated
        >>> res = CepstralModel.from_formula("series ~ age + FES + ABC", data, fs=25).fit()
        >>> figure, axes = plt.subplots(1, 2, figsize=(7, 3), layout="constrained")
        >>> _ = res.plot_effects(["age", "FES"], scale="ratio", ax=axes)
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
        """Plot scalp maps of a term's effect on frequency bands, on peaks or on the 1/f fit.

        This needs MNE, and the positions of the channels. A channel is marked if its ``pvalue_adj``
        in the table of those effects is below ``alpha``, and is grey if it has no estimate. Each
        type of channel, such as EEG, magnetometers or HbO, has its own row of maps.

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

        See Also
        --------
        band_effects : The effects on frequency bands.
        peak_effects : The effects on the frequency, height and width of peaks.
        aperiodic : The effects on the 1/f fit.
        plot_effects : Plot the effect curves.
        clusters : A cluster test over frequencies and channels.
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
        """Plot the recordings' spectra around the typical one, or the spectra at given covariates.

        Parameters
        ----------
        new : DataFrame or dict, optional
            As for :meth:`predict`. The spectrum of each row is drawn with its pointwise intervals.
        alpha, scale
            As for :meth:`predict`.
        observed : bool
            Draw the spectra of the recordings and their mean. With ``new``, draw for each row the
            mean of the recordings that are nearest to it, adjusted to its covariates.
        ax : Axes, optional
            By default a new figure is made.
        by : str or list of str, optional
            In place of ``new``, draw the :meth:`marginal_means` of these factors together, with
            pointwise intervals. Results that are marginal means already draw those by default.

        Returns
        -------
        matplotlib.figure.Figure

        See Also
        --------
        predict : The typical spectrum at given covariates.
        marginal_means : The adjusted mean spectrum at each level of a factor.
        spectra : The observed log-spectrum of each recording.
        plot_effects : Plot the effect curves.

        Notes
        -----
        With ``new`` or ``by``, the formula is evaluated. A formula is Python code, so use these
        with a saved fit only if you trust the file.
        """
        from .report.plots.spectra import plot_spectra

        scale = self._analysis.basis.quantity.plotted(scale)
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
        """Plot each new person's spectrum over the range that is usual for their covariates.

        If there are several channels, each panel shows the one in which that person's z is largest.
        Use :meth:`sel` to see another.

        Parameters
        ----------
        new, alpha, scale, **options
            As for :meth:`deviations`.
        ax : Axes or list of Axes, optional
            One for each recording.

        Returns
        -------
        matplotlib.figure.Figure

        See Also
        --------
        deviations : Compare new people with the cohort.
        plot_spectra : Plot observed and predicted spectra.
        """
        from .report.plots.deviations import plot_deviations

        quantity = self._analysis.basis.quantity
        scale = quantity.plotted(scale)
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
        """Plot each recording's power in a frequency band against a covariate, with the fit.

        The points are adjusted for the other covariates. If they bend away from the fit, the
        formula gives this covariate the wrong shape, and a transformation or a spline may help.
        Power is the band's mean log power, as in :meth:`band_effects`, and each channel gets a
        panel.

        Parameters
        ----------
        name : str
            A column of the data that the formula uses, such as ``"age"`` in ``np.log(age)``.
        band : (float, float), optional
            The frequency band. Without one, two maps over frequency and the covariate are drawn:
            the fitted spectrum, and its change from the mean. With channels or a single ``ax``,
            only the change is drawn.
        alpha : float
            One minus the confidence level.
        ax : Axes or array of Axes, optional
            By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure

        See Also
        --------
        band_effects : The effects on frequency bands.
        plot_effects : Plot the effect curves.
        plot_diagnostics : Plot how well the model fits.
        compare : Test a model against a smaller one.

        Notes
        -----
        This method evaluates the formula. A formula is Python code, so use it with a saved fit only
        if you trust the file.
        """
        from .report.plots.covariates import plot_covariate

        return plot_covariate(self._analysis, name, band, alpha, ax, caller_names())

    def plot_selection(self, *, ax: Any = None) -> Figure:
        """Plot the criteria by which K, and any rank, dimension or penalty, were chosen.

        Parameters
        ----------
        ax : Axes or array of Axes, optional
            One for each choice that was made.

        Returns
        -------
        matplotlib.figure.Figure

        See Also
        --------
        k_selection : The criteria of each K that was tried.
        rank_selection : The criteria of each rank that was tried.
        dim_selection : The criteria of each dimension that was tried.
        penalty_selection : The criteria of each penalty that was tried.
        """
        from .report.plots.criteria import plot_selection

        return plot_selection(self._analysis, ax)

    def plot_diagnostics(self, *, ax: Any = None) -> Figure:
        """Plot how well the curves follow the spectra, and how well the regression fits.

        The first panel shows the observed and the fitted mean spectrum. The second shows their
        ratio, beside the range within which a misfit is too small to matter. The third shows the
        residual curves, and the fourth the influence of each recording.

        Parameters
        ----------
        ax : array of four Axes, optional
            Two for coherency and ``TimeVarying``, which have only the last two panels.

        Returns
        -------
        matplotlib.figure.Figure

        See Also
        --------
        influence : The influence of each recording on the fit.
        CepstralModel.quality : The quality of each recording.
        plot_covariate : Plot power in a frequency band against a covariate.
        plot_selection : Plot the criteria behind each choice.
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
        """Write the results to one self-contained HTML file, to share or to print.

        The report holds the warnings, the summary, the spectra, the effects, any scalp maps, the
        ranges, the quality of the recordings, the diagnostics and the :meth:`methods` paragraph. It
        names some subjects by their labels, so check it before you share it. If writing fails, any
        earlier file at that path is left as it was.

        Parameters
        ----------
        path : str or path-like
            Where to write. The file is HTML whatever its name, and another suffix gives a warning.
        bands : dict, optional
            The frequency bands for a table of effects and for the scalp maps. By default there is
            no such table, and the maps show those bands from delta to beta that are modelled.
        peaks, aperiodic
            As for :meth:`features`. Each adds a table of those effects, which leaves out splines.
        alpha : float
            One minus the confidence level.

        Raises
        ------
        PermissionError
            If the file is write-protected or a pipe, or its folder is read-only.

        See Also
        --------
        summary : The settings of a fit and its table of terms.
        methods : A methods paragraph for a paper.
        save : Save a fit to a file.

        Examples
        --------
        This example writes to a temporary folder, where you would name a file to keep.

        >>> import tempfile
        >>> from cepstral_glm import CepstralModel, datasets
        >>> data = datasets.make_sway_study(seed=0)  # simulated
        >>> res = CepstralModel.from_formula("series ~ age + FES + ABC", data, fs=25).fit()
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     res.report(f"{folder}/sway.html", bands={"slow": (0, 3), "fast": (6, 12)})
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
        """Save the fit to one netCDF file, which ``load`` reads.

        The file holds the subjects' labels, their spectra and the covariates that were used, but
        not the samples. It also stores the tests of :meth:`anova`, so that they stay the same in
        later releases.

        Parameters
        ----------
        path : str or path-like
            Where to write, such as ``"fit.nc"``.

        Raises
        ------
        PermissionError
            If the file is write-protected or a pipe, or its folder is read-only.

        See Also
        --------
        load : Read a saved fit.
        report : Write all the results to one HTML file.

        Examples
        --------
        This example writes to a temporary folder, where you would name a file to keep.

        >>> import tempfile
        >>> from cepstral_glm import CepstralModel, datasets, load
        >>> data = datasets.make_sway_study(seed=0)  # simulated
        >>> res = CepstralModel.from_formula("series ~ age + FES + ABC", data, fs=25).fit()
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     res.save(f"{folder}/sway.nc")
        ...     loaded = load(f"{folder}/sway.nc")
        >>> loaded.params.equals(res.params)
        True
        """
        write(replace(self._state, reported=tables.reported_tests(self._analysis)), path)
