"""LaTeX tables that need no package and fit the line of a plain article."""

import re

NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?"
# Measures in characters of \footnotesize.
LINE, GAP, NARROWEST = 77, 2, 9
ROWS_PER_PAGE = 36
ESCAPES = str.maketrans(
    {char: "\\" + char for char in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
        "\n": " ",
    }
)


def escape(text: str) -> str:
    """Set a number as mathematics, and anything else as literal text."""
    if re.fullmatch(NUMBER, text):
        power = re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", text)
        return f"${power}$"
    return text.translate(ESCAPES)


def tabulars(rows: list[list[str]], header: bool, is_text: list[bool]) -> list[str]:
    """Return the lines of a table, cut in parts since a tabular cannot break across pages."""
    wanted = [max(map(len, column)) for column in zip(*rows, strict=True)]
    widths = list(wanted)
    while sum(widths) + GAP * len(widths) > LINE:
        widest = max((j for j, text in enumerate(is_text) if text), key=widths.__getitem__)
        if widths[widest] <= NARROWEST:
            break
        widths[widest] -= 1
    wraps = [width < full for width, full in zip(widths, wanted, strict=True)]
    columns = "".join(
        rf"p{{{width / LINE:.2f}\linewidth}}" if wrap else "l" if text else "r"
        for width, wrap, text in zip(widths, wraps, is_text, strict=True)
    )

    def line(row: list[str]) -> str:
        cells = [_wrapping(c) if wrap else escape(c) for c, wrap in zip(row, wraps, strict=True)]
        return " & ".join(cells) + r" \tabularnewline"

    depth = max(-(-full // max(width, 1)) for width, full in zip(widths, wanted, strict=True))
    head, body, lines = rows[:header], rows[header:], []
    step = max(ROWS_PER_PAGE // depth, 1)
    for start in range(0, len(body), step):
        lines.append(rf"\begin{{tabular}}{{{columns}}}\hline")
        lines += [line(row) + r"\hline" for row in head]
        lines += [*map(line, body[start : start + step]), r"\hline\end{tabular}\par"]
    return lines


def _wrapping(text: str) -> str:
    """Let a long term break after its punctuation."""
    pieces = re.split(r"(?<=[(\[:])|(?<=\w{9}_)", text)
    return r"\raggedright " + r"\allowbreak{}".join(piece.translate(ESCAPES) for piece in pieces)
