"""From spectra to a few coefficients of each. Nothing here sees a sample.

In: ``spectra.value.Spectra`` (N, parts, cells), and the study's design, which has a say in K.
Out: ``value.Cepstra``, with the coefficients (N, parts, K) and what users are told of them.

Start at ``projection.project``. It sets the lines apart, and ``reduction`` then chooses the axis
and K (``k_rule``) and fits the cosines (``cosine_fit``). ``surfaces`` does the same over time.
``diagnostics`` describes the result, with warnings from ``cautions`` and ``k_advice``.
"""
