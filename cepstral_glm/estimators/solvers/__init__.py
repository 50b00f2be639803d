"""The numerical machinery of the methods. It may import ``protocol``, but never a method.

In: a ``Problem``, or its covariances (``Moments``), and a rank, dimension or penalty, or a rule
for choosing one.
Out: slopes (P, K), bases of subspaces, and the scores of the candidates. The base classes that
two methods share, ``Penalised`` and ``ResponseReduction``, return a whole ``Estimate``.

In the equations, X (N, P) holds the covariates, Y (N, K) the cepstra and B (P, K) the slopes.
``xx``, ``xy`` and ``yy`` are their covariances with divisor N, and a prime transposes. In a shape,
a leading B is the batch: many problems that are solved at once, such as folds or bootstrap
replicates. A constant is a choice of this package unless it names a source.
"""
