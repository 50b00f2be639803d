"""Saved fits: one netCDF file each, which is read without running anything that is in it.

In: a fit with its family and settings (``records.Saved``), or the path of a file.
Out: the file, or the fit again. The recordings themselves are not saved.

``files`` checks and writes the file, ``records`` lays out its content, ``codec`` turns values into
JSON, and ``migration`` brings the content of earlier format versions up to date.
"""
