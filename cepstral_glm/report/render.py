"""Show tables of text as plain text, HTML, LaTeX and CSV, in which users' names stay text."""

import csv
import html
import io
import re
import textwrap
from dataclasses import dataclass

import pandas as pd

from .._checks import encodable
from .latex import tabular
from .latex.characters import CONTROLS

# In characters: a text table wraps its columns to fit this width, but none below the narrowest.
WIDTH = 88
NARROWEST_WRAPPED = 14


@dataclass(frozen=True)
class Section:
    """A ``table`` of strings under a ``caption``. The ``wrapped`` columns hold running text.

    The last ``foot`` rows stand under a rule.
    """

    table: pd.DataFrame
    caption: str = ""
    header: bool = True
    wrapped: tuple[int, ...] = ()
    foot: int = 0

    def rows(self) -> list[list[str]]:
        """Return the cells, with the index as the first column and any header as the first row."""
        body = [[encodable(cell) for cell in row] for row in self.table.itertuples()]
        head = [encodable(self.table.index.name or ""), *map(encodable, self.table.columns)]
        return [head, *body] if self.header else body

    def is_text(self, column: int) -> bool:
        """Whether a column is aligned left, as text is."""
        return column == 0 or column in self.wrapped


class Summary:
    """The summary of a fit. It prints as text, and shows itself in a notebook.

    Attributes
    ----------
    tables : list of DataFrame
        The set-up, the table by term, and any further tables, as formatted text. From
        ``summary_col`` there is one table.
    notes : list of str
    """

    def __init__(self, title: str, sections: list[Section], notes: list[str]) -> None:
        self._title, self.sections, self.notes = title, sections, list(map(encodable, notes))
        self.tables = [section.table for section in sections]

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()

    def as_text(self) -> str:
        """Return the summary as plain text."""
        blocks = [_text_rows(section) for section in self.sections]
        width = max(len(line) for block in blocks for row in block for line in row)
        lines = [self._title.center(width).rstrip()]
        for section, block in zip(self.sections, blocks, strict=True):
            lines += ["=" * width, *textwrap.wrap(section.caption, width)]
            rows = [block[0], ["-" * width], *block[1:]] if section.header else block
            if section.foot:
                rows = [*rows[: -section.foot], ["-" * width], *rows[-section.foot :]]
            lines += [line for row in rows for line in row]
        lines.append("=" * width)
        for note in self.notes:
            lines += textwrap.wrap(note, width, subsequent_indent="  ", break_on_hyphens=False)
        return "\n".join(lines)

    def as_html(self) -> str:
        """Return the summary as HTML."""
        # These classes keep MathJax from reading a name's dollar signs as mathematics.
        parts = ['<div class="cepstral-summary tex2jax_ignore mathjax_ignore">']
        parts.append(f"<p><strong>{html.escape(self._title)}</strong></p>")
        for section in self.sections:
            if section.caption:
                parts.append(f"<p>{html.escape(section.caption)}</p>")
            parts.append('<table class="dataframe">')
            rows = section.rows()
            for i, row in enumerate(rows):
                cells = []
                for j, cell in enumerate(row):
                    tag = "th" if j == 0 or (i == 0 and section.header) else "td"
                    side = "left" if section.is_text(j) else "right"
                    style = f"text-align: {side}; padding: 0.2em 0.5em"
                    if i == len(rows) - section.foot:
                        style += "; border-top: 1px solid"
                    cells.append(f'<{tag} style="{style}">{html.escape(cell)}</{tag}>')
                parts.append(f"<tr>{''.join(cells)}</tr>")
            parts.append("</table>")
        parts += [f"<p><small>{html.escape(note)}</small></p>" for note in self.notes]
        return "\n".join([*parts, "</div>"])

    def as_latex(self) -> str:
        """Return the summary as LaTeX that needs no package."""
        parts = [r"\begin{center}", rf"\textbf{{{tabular.escape(self._title)}}}\par"]
        parts.append(r"\footnotesize\setlength{\tabcolsep}{4pt}")
        for section in self.sections:
            rows = section.rows()
            parts.append(rf"\medskip {tabular.escape(section.caption)}\par\nopagebreak\smallskip")
            parts += tabular.tabulars(
                rows, section.header, list(map(section.is_text, range(len(rows[0])))), section.foot
            )
        parts.append(r"\end{center}")
        parts += [
            rf"{{\footnotesize\raggedright {tabular.escape(note)}\par}}" for note in self.notes
        ]
        return "\n".join(parts)

    def as_csv(self) -> str:
        """Return the summary as CSV. An apostrophe guards text that a spreadsheet would run."""
        rows = [[self._title]]
        for section in self.sections:
            rows.append([])
            if section.caption:
                rows.append([section.caption])
            rows += section.rows()
        rows += [[], *([note] for note in self.notes)]
        return "".join(map(_csv_line, rows))


def _csv_line(row: list[str]) -> str:
    # The writer quotes only the line breaks that are in its own terminator, so that has both.
    output = io.StringIO()
    csv.writer(output, lineterminator="\r\n").writerow(map(_inert, row))
    return output.getvalue().removesuffix("\r\n") + "\n"


def _text_rows(section: Section) -> list[list[str]]:
    """Return the lines of each row, of which there are several if a cell wraps."""
    spaces = str.maketrans(CONTROLS)
    rows = [[cell.translate(spaces) for cell in row] for row in section.rows()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    while sum(widths) + 2 * (len(widths) - 1) > WIDTH and section.wrapped:
        widest = max(section.wrapped, key=widths.__getitem__)
        if widths[widest] <= NARROWEST_WRAPPED:
            break
        widths[widest] -= 1
    lines_by_row = []
    for row in rows:
        lines = []
        cells = [
            textwrap.wrap(cell, width, break_on_hyphens=False) if len(cell) > width else [cell]
            for cell, width in zip(row, widths, strict=True)
        ]
        for depth in range(max(map(len, cells))):
            texts = [cell[depth] if depth < len(cell) else "" for cell in cells]
            padded = [
                text.ljust(widths[j]) if section.is_text(j) else text.rjust(widths[j])
                for j, text in enumerate(texts)
            ]
            lines.append("  ".join(padded).rstrip())
        lines_by_row.append(lines)
    return lines_by_row


def _inert(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    risky = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return "'" + text if risky and not re.fullmatch(tabular.NUMBER, text) else text
