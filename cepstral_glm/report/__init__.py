"""Read what users ask of a fit, then label and show the answer. Nothing is fitted here.

In: an ``Analysis``, and a request such as frequencies, bands or a contrast. Where the answer needs
a further regression, ``summaries`` makes it.
Out: pandas and xarray objects, the ``Summary``, and matplotlib figures.
"""
