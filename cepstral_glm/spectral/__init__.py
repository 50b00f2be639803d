"""Stage 1: from recordings to a few coefficients of each one's spectrum.

In: a ``Study`` of N recordings, and the ``Settings``.
Out: ``outcome.Cepstra``, with the coefficients (N, K), their basis, and what users are told.

There are two routes, between which ``log_spectra.py`` chooses::

    windows        windows/ -> projection/                   (automatic.py, coherency.py)
    Whittle fit    periodogram/ -> whittle/                  (whittle_route.py)

Each ends in ``findings.Findings``. These are saved as a plain ``outcome.Measurement``, from which
``log_spectra.py`` or ``coherency.py`` makes the ``Cepstra``. ``diagnostics.py`` describes them,
with warnings from ``cautions.py`` and ``k_advice.py``.

Subpackages:

- ``windows``: Hann windows of one duration, and tables of power or coherency by frequency.
- ``periodogram``: periodograms of whole segments, raw or prewhitened.
- ``imputation``: draws that fill short gaps, before either of those.
- ``projection``: from tables to cosine coefficients; narrow lines; the choice of K for a study.
- ``whittle``: the Whittle likelihood, and the choice of K by AIC, BIC or GCV.
- ``surfaces``: tables and coefficients over time as well as frequency.
- ``simulation``: series with given spectra, measured again, for the spectral bootstrap.

Frequencies are in the unit of ``Settings.fs``, except in periodograms and in ``Settings.band`` and
``Settings.holes``, which are in cycles per sample.
"""
