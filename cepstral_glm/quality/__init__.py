"""Assess every recording for artefacts while stage 1 reads it.

In: a ``Study`` and its blocks of series.
Out: the quality table, and warnings where artefacts could pass for effects.
"""
