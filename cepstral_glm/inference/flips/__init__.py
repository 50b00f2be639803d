"""The wild bootstrap by fixed flips of sign, behind the default test and the joint bands.

In: a least-squares fit and a hypothesis.
Out: robust F statistics for the data and for every pattern of signs.
"""
