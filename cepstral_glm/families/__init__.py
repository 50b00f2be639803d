"""What a model describes: the ``family`` of :class:`~cepstral_glm.CepstralModel`.

In: a study's recordings, and the options of stage 1.
Out: the coefficients (N, K) of each recording's curves, with their basis and their meaning.

A family has the steps of ``spectral.outcome.Family``: ``measure`` reads the series, ``reduce``
chooses K, and ``outcome`` interprets the result, which may also come from a saved fit.
"""

from .coherence import Coherence
from .power import Power
from .quantile import CrossQuantile, Quantile
from .time_varying import TimeVarying

__all__ = ["Coherence", "CrossQuantile", "Power", "Quantile", "TimeVarying"]
