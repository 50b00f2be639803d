"""Whether the covariates predict in which recordings something could not be measured."""

import numpy as np

from .._typing import Array
from ..inference.core import Inference
from .regression import ValueRegression


def presence_pvalues(inference: Inference, lacking: Array) -> dict[str, float]:
    """Test each term's effect on the share (N,) of a recording's spectra that are ``lacking``.

    It is the fit's default test, whose flips of sign suit values that are mostly 0 or 1. The
    result is empty if the share is the same for all.
    """
    if not np.ptp(lacking):
        return {}
    regression, data = ValueRegression.by_ols(inference, lacking), inference.fit.data
    rows, terms = np.eye(len(data.terms)), np.array(data.terms)
    return {
        term: regression.joint_pvalue(rows[terms == term])
        for term in dict.fromkeys(data.terms[i] for i in data.slopes)
    }
