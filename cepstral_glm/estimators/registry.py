"""From the argument of ``fit`` to an estimator."""

import copy
import dataclasses
from typing import Any

from .._checks import check_choice, listing
from .envelope import Envelope
from .mixed import Mixed
from .mrce import MRCE
from .ols import OLS
from .protocol import Estimator
from .response_envelope import ResponseEnvelope
from .rrr import ReducedRank
from .scikit import ScikitLearn
from .sir import SIR
from .sparse import Sparse
from .sparse_envelope import SparseEnvelope
from .sparse_rrr import SparseReducedRank

METHODS: dict[str, Any] = {
    "ols": OLS,
    "rrr": ReducedRank,
    "envelope": Envelope,
    "mixed": Mixed,
    "sparse": Sparse,
    "sparse_rrr": SparseReducedRank,
    "response_envelope": ResponseEnvelope,
    "sparse_envelope": SparseEnvelope,
    "mrce": MRCE,
    "sir": SIR,
}


def resolve(method: Any, options: dict[str, Any]) -> Estimator:
    """Build the named estimator, or accept the user's object."""
    if isinstance(method, str):
        check_choice("method", method, METHODS)
        known = [field.name for field in dataclasses.fields(METHODS[method])]
        if unknown := [name for name in options if name not in known]:
            raise TypeError(
                f"fit({method!r}) has no option {listing(unknown)}; its options are "
                f"{listing(known) or 'none'}. Options of stage 1, such as k, belong to the model."
            )
        return METHODS[method](**options)
    if isinstance(method, type):
        raise TypeError(f"Pass an instance, {method.__name__}(), not the class.")
    if options:
        raise TypeError(f"Give {listing(options)} to the estimator object itself, not to fit.")
    if isinstance(method, Estimator):
        return method
    if hasattr(method, "fit") and hasattr(method, "get_params"):
        if not hasattr(method, "predict"):
            raise TypeError(f"{type(method).__name__} is not a regressor with linear coefficients.")
        return ScikitLearn(copy.deepcopy(method))
    raise TypeError(
        f"method must be one of {listing(METHODS)}, an object with an estimate(problem) method, "
        f"or a scikit-learn linear regressor; got {method!r}."
    )


def method_of(estimator: Estimator) -> str | None:
    """Return the name in ``METHODS`` of a built-in estimator."""
    return next((name for name, kind in METHODS.items() if type(estimator) is kind), None)
