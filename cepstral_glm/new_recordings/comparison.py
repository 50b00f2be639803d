"""Compare new data with the part of a fit that is on show."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._checks import check_between, listing, warn
from .._parallel import Runner, cached_property
from .._typing import Array
from ..cepstra.value import weighted
from ..exceptions import DataWarning
from ..inputs.design.newdata import new_rows
from ..report.analysis import Analysis
from ..storage.records import Saved
from ..summaries.norms.calibration import Calibration, too_small
from ..summaries.norms.deviations import Deviations, Newcomers, deviations_of
from ..summaries.norms.norm import Cohort, Grid
from . import concerns
from .excerpts import LONG_QUANTILE, long_duration, observed_durations
from .procedure import parts_of
from .reading import NewData, read_new

# Durations are rounded to steps of this factor, so that similar recordings share their norms. That
# changes the standard deviation of their noise by 2.4% at most. Chosen by judgement.
DURATION_STEP = 1.1
# A recording is one of the cohort's own if its coefficients agree with that one's within this.
SAME_RECORDING = 1e-5


@dataclass(frozen=True)
class Norms:
    """What is usual according to a ``saved`` fit, in the part of it that is ``shown``."""

    saved: Saved
    shown: Analysis
    runner: Runner

    @cached_property
    def calibration(self) -> Calibration:
        """The norms for recordings as long as the cohort's."""
        return self._calibration_of(self.saved.analysis.stage1.coefs)

    def compare(
        self, new: Any, options: Mapping[str, Any], alpha: float, caller: Mapping[str, Any]
    ) -> tuple[Deviations, pd.Index]:
        """Measure new data, warn of what makes them unlike the cohort's, and rank them."""
        check_between("alpha", alpha, 0, 1)
        data = read_new(self.saved, self._needed_channels, new, options, caller, self.runner)
        x, findings = self._design_rows(data, caller)
        findings += self._concerns(data, x)
        durations, of_durations = self._durations(data)
        if findings := findings + of_durations:
            warn(" ".join(findings), DataWarning)

        coefs = self._on_show(data.measured.coefs)
        fitted = np.tensordot(x, self._coefs, 1)
        groups = None if data.groups is None else pd.factorize(data.groups)[0]
        newcomers = Newcomers(x, coefs, fitted, self._own_people(data), groups, durations)
        found = deviations_of(newcomers, self._calibration_at, self._grid, alpha)
        ranked = ~np.isnan(found.pvalue)
        is_usable = ~np.isnan(coefs - fitted).all(axis=(1, 2)) & ~np.isnan(durations)
        if (is_alone := is_usable & ~ranked).any():
            warn(
                f"The rows of {listing(data.measured.labels[is_alone])} are NaN. These people are "
                "in the cohort, so each is compared with the rest of it, and the rest are not "
                "enough to predict a spectrum for that person's covariates.",
                DataWarning,
            )
        if np.isnan(found.simultaneous[ranked]).any():
            lacks_pointwise = bool(np.isnan(found.pointwise[ranked]).any())
            warn(too_small(found.people[ranked].min(), alpha, lacks_pointwise), DataWarning)
        return found, data.measured.labels

    def warn_if_outside(self, covariates: Any, labels: pd.Index) -> None:
        """Warn of rows whose covariates lie far beyond the cohort's."""
        outside = concerns.outside_range(self.saved.analysis.study, covariates)
        far = {name: rows for name, (_, rows, _) in outside.items()}
        if findings := _outside_findings(outside, far, labels, "are extrapolated"):
            warn(" ".join(findings), DataWarning)

    @cached_property
    def _grid(self) -> Grid:
        basis = self.shown.stage1.basis
        return Grid(basis, basis.points())

    @cached_property
    def _coefs(self) -> Array:
        """The coefficients (Q, parts, C) of the fit on show."""
        coefs = self.shown.fit.coefs
        return coefs.reshape(len(coefs), self.shown.stage1.basis.parts, -1)

    def _on_show(self, coefs: Array) -> Array:
        """Turn coefficients (rows, parts of the fit, C) into those of the parts on show."""
        return weighted(coefs, self._weights) if self.saved.selections else coefs

    @cached_property
    def _weights(self) -> Array:
        """The weights (parts on show, parts of the fit) that ``sel`` and ``regions`` amount to."""
        whole, basis = self.saved.analysis.stage1.basis, self.shown.stage1.basis
        dims, shown_dims = ([axis.dim for axis in one.labelled] for one in (whole, basis))
        places = np.arange(whole.parts).reshape([axis.size for axis in whole.labelled])
        weights = np.zeros((basis.parts, whole.parts))
        for row, part in zip(weights, parts_of(basis), strict=True):
            labels = dict(self.shown.selection) | dict(zip(shown_dims, part, strict=True))
            terms = [(labels, 1.0)]
            if self.shown.regions:
                region = self.shown.regions[labels["channel"]].weights
                terms = [(labels | {"channel": name}, weight) for name, weight in region.items()]
            for term, weight in terms:
                index = [
                    axis.find(term[dim]) for dim, axis in zip(dims, whole.labelled, strict=True)
                ]
                row[places[tuple(index)]] = weight
        return weights

    @property
    def _needed_channels(self) -> tuple[Any, ...] | None:
        """The channels behind what is on show; None for all, or if the parts are not channels."""
        axes = self.saved.analysis.stage1.basis.labelled
        if not self.saved.selections or axes[-1].dim != "channel":
            return None
        used = np.flatnonzero(self._weights.reshape(-1, axes[-1].size).any(axis=0))
        return tuple(axes[-1].labels[place] for place in used)

    def _cohort_of(self, coefs: Array) -> Cohort:
        """Describe the cohort, given its coefficients (N, parts of the fit, C)."""
        study = self.saved.analysis.study
        x = study.design.matrix
        person = np.arange(len(x)) if study.groups is None else study.groups.codes
        return Cohort(x, self._on_show(coefs) - np.tensordot(x, self._coefs, 1), person)

    def _calibration_of(self, coefs: Array) -> Calibration:
        base = self._cohort_of(self.saved.analysis.stage1.coefs).least_squares
        return Calibration.of(self._cohort_of(coefs), base, self._grid, self.runner)

    def _calibration_at(self, duration: float) -> Calibration:
        """Return the norms for recordings of a duration, which is infinite for the cohort's own."""
        if np.isinf(duration):
            return self.calibration
        analysis, excerpts = self.saved.analysis, self.saved.excerpts()
        assert excerpts is not None
        own = analysis.study.lengths / analysis.study.rates
        return self._calibration_of(excerpts.at(duration, analysis.stage1.coefs, own))

    def _durations(self, data: NewData) -> tuple[Array, list[str]]:
        """Return the duration (M,) to cut the cohort to for each new recording, and any findings.

        It is infinite if nothing is to be cut, and NaN if a recording is too short for any norms.
        """
        study, new = self.saved.analysis.study, data.measured
        durations = np.full(len(new.labels), np.inf)
        if study.supplied:
            return durations, []
        own, given = observed_durations(study), observed_durations(new.study)
        steps = np.round(np.log(given / long_duration(own)) / np.log(DURATION_STEP))
        if not (is_short := steps < 0).any():
            return durations, []
        if (excerpts := self.saved.excerpts()) is None:
            named = listing(new.study.labels[given < np.median(own) / DURATION_STEP])
            finding = (
                f"The recordings of {named} are shorter than the cohort's, and so noisier. This "
                "fit holds no excerpts of the cohort's recordings with which to allow for that, so "
                "their p-values are too small. Fit the cohort from its recordings, or measure "
                "the cohort's spectra over the shorter duration."
            )
            return durations, [finding] if named else []
        whole = study.lengths / study.rates
        durations[new.rows[is_short]] = DURATION_STEP ** steps[is_short] * long_duration(whole)
        shortest = min(excerpts.durations[-1], np.quantile(whole, 1 - LONG_QUANTILE))
        too_short = durations < shortest / DURATION_STEP
        durations[too_short] = np.nan
        finding = (
            f"The recordings of {listing(new.labels[too_short])} are too short to compare with the "
            f"cohort's, so their rows are NaN. They need to last at least {shortest:.3g} units of "
            "time (seconds, if fs is in Hz)."
        )
        return durations, [finding] if too_short.any() else []

    def _design_rows(self, data: NewData, caller: Mapping[str, Any]) -> tuple[Array, list[str]]:
        """Return the new design (M, Q), and findings about covariates that lack or lie outside."""
        study, labels = self.saved.analysis.study, data.measured.labels
        outside = concerns.outside_range(study, data.covariates)
        try:
            x, _ = new_rows(study.design, data.covariates, caller)
            named, outcome = (
                {name: far for name, (_, far, _) in outside.items()},
                "are extrapolated",
            )
        except ValueError:  # a spline ends where the cohort does
            named, outcome = {name: rows for name, (rows, _, _) in outside.items()}, "do not exist"
            if not np.any(list(named.values())):
                raise
            table = data.covariates
            inside = {name: table[name].astype(float).mask(rows) for name, rows in named.items()}
            x, _ = new_rows(study.design, table.assign(**inside), caller)
        findings = _outside_findings(outside, named, labels, outcome)
        if (lacking := np.isnan(x).any(axis=1)).any():
            findings.append(
                f"The rows of {listing(labels[lacking])} are NaN, for lack of a usable covariate."
            )
        return x, findings

    def _concerns(self, data: NewData, x: Array) -> list[str]:
        """Say in which ways the new recordings were not made as the cohort's were."""
        whole, new, family = self.saved.analysis, data.measured, self.saved.family
        study, stage1 = whole.study, whole.stage1
        findings = concerns.of_acquisition(study, new.study, self.saved.settings)
        findings += concerns.of_rates(study, new.study, family.ignores_amplitude)
        if stage1.basis.quantity.is_power and not family.ignores_amplitude:
            coefs = whole.fit.coefs.reshape(x.shape[1], *stage1.coefs.shape[1:])
            expected, resid = np.tensordot(x, coefs, 1), whole.fit.resid.reshape(stage1.coefs.shape)
            grid, moved = (
                Grid(stage1.basis, stage1.basis.points()),
                concerns.moved_means(stage1.quality, new),
            )
            findings += concerns.of_size(
                new.labels, grid, resid, new.coefs - expected, expected, moved
            )
        if stage1.quality is not None and new.quality is not None and not family.ignores_amplitude:
            has_median = self.saved.settings.average == "median"
            findings += concerns.of_artefacts(study, stage1.quality, new, has_median)
        return findings + concerns.of_measuring(study, stage1, new)

    def _own_people(self, data: NewData) -> Array:
        """Return the code (M,) of each new recording's person in the cohort, or else -1."""
        whole, new = self.saved.analysis, data.measured.coefs
        groups, own = whole.study.groups, np.full(len(new), -1)
        if groups is not None and data.groups is not None:
            codes = {label: code for code, label in enumerate(groups.labels)}
            own = np.array([codes.get(label, -1) for label in data.groups])
        # The first coefficients of each part tell recordings apart.
        old = np.nan_to_num(whole.stage1.coefs[..., :4]).reshape(len(whole.stage1.coefs), -1)
        for row, coefs in enumerate(np.nan_to_num(new[..., :4]).reshape(len(new), -1)):
            if len(same := np.flatnonzero(np.abs(old - coefs).max(axis=1) < SAME_RECORDING)):
                own[row] = same[0] if groups is None else groups.codes[same[0]]
        return own


def _outside_findings(
    outside: Mapping[str, Any], named: Mapping[str, Array], labels: pd.Index, outcome: str
) -> list[str]:
    """Write a sentence for each covariate that has ``named`` rows ``outside`` its range."""
    return [
        f"{name!r} of {listing(labels[rows])} lies outside the cohort's range of "
        f"{outside[name][2]}, where the norms {outcome}."
        for name, rows in named.items()
        if rows.any()
    ]
