"""What a coefficient means: the axes of a fit, the functions along them, and their scales.

In: a range of frequencies, times or labels, and a number of coefficients.
Out: a ``Basis``, whose linear maps turn coefficients into curves, band means and 1/f lines.
Nothing here sees a sample.
"""
