"""Numbers derived from each recording or from a fit, and their regressions on the design.

In: an ``Inference``, and checked spans of frequency or time.
Out: plain arrays, such as each recording's total power or band means, and a new ``Inference``
about them. Nothing here has labels: ``report`` adds those.
"""
