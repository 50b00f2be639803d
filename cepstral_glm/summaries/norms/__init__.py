"""What is usual at given covariates, and how far a new person lies from it.

``norm.py`` fits the mean and the spread of some people's curves. ``calibration.py`` leaves each
person out in turn, which shows how large a z is in people who belong to the cohort.
"""
