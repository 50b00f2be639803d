"""Measure recordings that a fit has not seen, exactly as it measured its own.

``procedure.py`` holds what a fit did, and does it again. ``reading.py`` reads new data in the
layout of the old, ``concerns.py`` warns where the two cannot be compared, and ``excerpts.py``
measures the beginnings of the fit's own recordings, for new ones that are shorter.
"""
