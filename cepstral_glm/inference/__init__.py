"""Standard errors, intervals, bands and tests, in closed form and by resampling.

In: the ``Cepstra`` of stage 1 and a stage 2 ``Fit``.
Out: an ``Inference``, which answers for any combination of terms at any points.

``choice`` says which errors and which test are valid, and ``core`` puts them together from
``errors`` (covariances), ``intervals`` (bands), ``flips`` and ``hypothesis`` (tests) and
``bootstrap`` (draws).

Shapes: N recordings in G groups, Q design columns, K coefficients, B draws, F points. ``rows``
combine the design's columns: m separate ones, or the q of one hypothesis.
"""
