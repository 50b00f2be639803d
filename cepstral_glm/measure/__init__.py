"""From recordings to their spectra, through Hann windows of one duration.

In: a ``Study`` of N recordings, and the ``Settings``. The covariates play no part.
Out: ``spectra.value.Spectra``.

``power``, ``coherency`` and ``surfaces`` each measure a whole study. They use ``windows/`` for
the windows and their transforms, and ``imputation/`` to fill short gaps. ``clipping`` turns series
into the indicators of quantiles, and ``per_channel`` serves each channel as a series.
"""
