"""The cluster test where covariates leave the data fewer degrees of freedom than the draws."""

import numpy as np
import pytest
from helpers import inference_of
from scipy import linalg, stats

from cepstral_glm.summaries.clusters import find_clusters


@pytest.mark.parametrize(("pvalue", "threshold"), [(0.03, None), (0.1, 1.0)])
def test_a_flat_curve_beside_many_covariates_gets_the_p_value_of_a_t_test(rng, pvalue, threshold):
    """The data have 8 degrees of freedom and the draws 30, whose t is large much less often."""
    x, slope, found = linalg.hadamard(32)[:, :24].astype(float), np.eye(24)[1:2], []
    for noise in rng.normal(size=(20, 32, 1)):
        resid = noise - x @ x.T @ noise / 32
        se = np.linalg.norm(resid) / np.sqrt(8 * 32)
        y = resid + x[:, [1]] * se * stats.t.isf(pvalue / 2, 8)
        test = find_clusters(inference_of(x, y), slope, np.zeros((1, 1), bool), threshold)
        (cluster,) = test.clusters
        found.append(cluster.pvalue)
    # Signs only approximate Student's distribution, and 999 draws give 0.03 to within a fifth.
    assert np.mean(found) == pytest.approx(pvalue, rel=0.2)
