"""LaTeX tables that need no package and fit the line of a plain article."""

import re

from .characters import literal, printed_length

NUMBER = r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?"
# The characters in a line at each font size, the preferred size first.
LINE_CHARACTERS = {r"\footnotesize": 79, r"\scriptsize": 89}
# In characters: the space between columns, the least width of a wrapped column, and the width of
# the column of labels below which the smaller font is used.
COLUMN_GAP = 2
NARROWEST_COLUMN = 9
COMFORTABLE_LABEL_WIDTH = 24
# A table is cut after so many lines, so that each part fits on a page.
LINES_PER_PART = 36


def escape(text: str) -> str:
    """Set a number as mathematics, and anything else as literal text."""
    if re.fullmatch(NUMBER, text):
        power = re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", text)
        return f"${power}$"
    return literal(text)


def tabulars(rows: list[list[str]], header: bool, is_text: list[bool], foot: int = 0) -> list[str]:
    """Return the lines of a table, cut in parts since a tabular cannot break across pages.

    The last ``foot`` rows stand under a rule.
    """
    wanted = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    for size, room in LINE_CHARACTERS.items():  # noqa: B007
        widths = _fitted(wanted, is_text, room)
        if widths[0] >= min(wanted[0], COMFORTABLE_LABEL_WIDTH):
            break
    wraps = [width < full for width, full in zip(widths, wanted, strict=True)]
    columns = ""
    for width, wrap, text in zip(widths, wraps, is_text, strict=True):
        if wrap:
            columns += rf"p{{{width / room:.3f}\linewidth}}"
        else:
            columns += "l" if text else "r"

    def line(row: list[str]) -> str:
        cells = [_wrapping(c) if wrap else escape(c) for c, wrap in zip(row, wraps, strict=True)]
        return " & ".join(cells) + r" \tabularnewline"

    opening = [rf"{{{size}\begin{{tabular}}{{{columns}}}\hline"]
    body = rows
    if header:
        opening.append(line(rows[0]) + r"\hline")
        body = rows[1:]
    closing = r"\hline\end{tabular}\par}"
    lines, height = list(opening), 0
    for i, row in enumerate(body):
        if height >= LINES_PER_PART:
            lines, height = [*lines, closing, *opening], 0
        if i == len(body) - foot:
            lines.append(r"\hline")
        lines.append(line(row))
        height += max(len(cell) // (width + 1) + 1 for cell, width in zip(row, widths, strict=True))
    return [*lines, closing]


def _width(text: str) -> int:
    """Estimate a cell's width in characters; an exponent grows, as it is set as a power of ten."""
    if re.fullmatch(NUMBER, text) and "e" in text:
        return len(text) + 3
    return printed_length(text)


def _fitted(wanted: list[int], is_text: list[bool], room: int) -> list[int]:
    """Narrow the text columns until the table fits, the labels last."""
    widths = list(wanted)
    for column in reversed([j for j, text in enumerate(is_text) if text]):
        excess = max(sum(widths) + COLUMN_GAP * (len(widths) + 1) - room, 0)
        widths[column] = max(widths[column] - excess, min(widths[column], NARROWEST_COLUMN))
    return widths


def _wrapping(text: str) -> str:
    """Let a long term break after its punctuation."""
    pieces = re.split(r"(?<=[(\[:])|(?<=\w{4}_)", text)
    return r"\raggedright " + r"\allowbreak{}".join(map(literal, pieces))
