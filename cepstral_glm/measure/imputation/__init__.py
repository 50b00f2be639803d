"""Fill short gaps with draws from each recording's own autoregression.

In: series (N, T) with NaN in them.
Out: series of the same shape with the gaps filled, and the same spectrum.
"""
