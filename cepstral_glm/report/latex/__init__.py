"""LaTeX that needs no package.

In: text, or rows of text. Out: lines of ASCII for plain pdflatex.
"""
