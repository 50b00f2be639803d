"""From samples and their time stamps to evenly sampled recordings, in memory or in Dask.

In: each subject's samples, with their stamps or their rate.
Out: a source that serves the series in blocks, with their segments and their faults.
"""
