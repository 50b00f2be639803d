"""Assess every recording while stage 1 reads it, and compare the recordings with each other.

In: a ``Study`` and its blocks of series.
Out: the quality table, and one warning where artefacts or differences could pass for effects.

``source`` measures, with ``assessment``, ``bursts``, ``bands`` and ``outlying``. ``comparison``
runs every check, of which ``artefacts`` and ``units`` have their own files.
"""
