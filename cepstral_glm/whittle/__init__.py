"""The paper's estimator: cepstra that maximise the Whittle likelihood of whole periodograms.

In: a ``Study``. This is the only way to cepstra that reads the samples and skips ``Spectra``.
Out: ``cepstra.value.Cepstra``.

``study`` runs the passes over the recordings. ``periodogram``, ``prewhiten`` and ``transients``
give the ordinates, ``likelihood`` fits them, and ``k_criteria`` chooses K by AIC, BIC or GCV.
"""
