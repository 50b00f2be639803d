"""The unrestricted least-squares fit, and the covariances of coefficients.

In: a design (N, Q), cepstra (N, K), and any groups.
Out: classical or robust covariances of linear combinations, with their degrees of freedom.
"""
