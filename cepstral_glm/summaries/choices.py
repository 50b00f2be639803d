"""What a report says of how a rank or dimension was set, without importing what can fit."""

from ..estimators.solvers.envelopes.dimension import LRT_LEVEL
from ..inference.bootstrapping import given_size

__all__ = ["LRT_LEVEL", "given_size"]
