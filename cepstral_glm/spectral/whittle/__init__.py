"""The paper's fit: cepstra that maximise the Whittle likelihood, and its criteria for K.

In: periodograms (N, F).
Out: cepstra (N, K), their losses, and whether each fit converged.
"""
