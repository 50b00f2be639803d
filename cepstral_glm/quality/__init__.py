"""Assess every recording while stage 1 reads it, and compare the recordings with each other.

In: a ``Study`` and its blocks of series.
Out: the quality table, and one warning where artefacts or differences could pass for effects.

``source`` measures, with ``assessment``, ``trends`` and ``bands``. ``comparison`` runs every check.
"""
