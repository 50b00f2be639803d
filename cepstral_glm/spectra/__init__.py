"""The measured spectra as a value, which stands between measuring and modelling.

``value.Spectra`` holds each recording's curves (N, parts, cells) on one grid of frequencies.
``measure/`` makes it from recordings, and ``cepstra/`` reduces it to coefficients.

- ``cells``: the grid. ``kept``: the coarser copy that a fit holds. ``timeline``: the grid of times.
- ``lines``: the search for narrow lines. ``noise``: what a periodogram's noise does to its log.
- ``supplied``: the same value, from log power that was estimated elsewhere.
- ``settings``: the options of stage 1. ``sampling``: which frequencies a recording has.

Frequencies are in the unit of ``Settings.fs``, except in ``Settings.band`` and ``Settings.holes``,
which are in cycles per sample.
"""
