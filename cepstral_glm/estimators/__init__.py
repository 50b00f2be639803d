"""Stage 2: the regressions of cepstra on covariates, and the protocol that they share.

In: a ``Problem``, which holds centred covariates (N, P) and cepstra (N, K) of N recordings.
Out: an ``Estimate``, which holds the slopes (P, K) and what was chosen on the way, such as a rank.

``registry`` turns the argument of ``fit`` into an estimator. ``regression`` runs it on a design
matrix: it builds the ``Problem``, and puts the intercept back. ``protocol`` defines both types,
and the ``Tags`` through which all other code learns what an estimator can do.
Each method has a file here, and none imports another. Their numerical machinery is in ``solvers``.
"""

from .envelope import Envelope
from .mixed import Mixed
from .mrce import MRCE
from .ols import OLS
from .protocol import Estimate, Estimator, Problem
from .response_envelope import ResponseEnvelope
from .rrr import ReducedRank
from .sir import SIR
from .sparse import Sparse
from .sparse_envelope import SparseEnvelope
from .sparse_rrr import SparseReducedRank

__all__ = [
    "MRCE",
    "OLS",
    "SIR",
    "Envelope",
    "Estimate",
    "Estimator",
    "Mixed",
    "Problem",
    "ReducedRank",
    "ResponseEnvelope",
    "Sparse",
    "SparseEnvelope",
    "SparseReducedRank",
]
