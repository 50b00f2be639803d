"""What a model describes: the ``family`` of :class:`~cepstral_glm.CepstralModel`.

In: a study's recordings, and the options of stage 1.
Out: the coefficients (N, parts, K) of each recording's curves, with their basis and their meaning.

``base.Family`` has the steps, and declares what a family can do.
"""

from .coherence import Coherence
from .power import Power
from .quantile import CrossQuantile, Quantile
from .time_varying import TimeVarying

__all__ = ["Coherence", "CrossQuantile", "Power", "Quantile", "TimeVarying"]
