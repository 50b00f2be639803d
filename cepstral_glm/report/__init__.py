"""Labelled arrays, tables, the summary and plots."""
