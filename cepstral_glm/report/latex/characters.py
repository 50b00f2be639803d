"""Write any text in ASCII commands that pdflatex has without a package, in its default fonts."""

import unicodedata

# Line breaks and other control characters, which would break a row or stop TeX.
CONTROLS = dict.fromkeys(map(chr, [*range(32), *range(127, 160), 0x2028, 0x2029]), " ")
RESERVED = {char: "\\" + char for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"$\sim$",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}


def _by_name(pattern: str, commands: dict[str, str]) -> dict[str, str]:
    """Key commands by their characters, of which many look alike and so are given by name."""
    return {unicodedata.lookup(pattern.format(name)): text for name, text in commands.items()}


_SMALL_GREEK = (
    *("alpha", "beta", "gamma", "delta", "zeta", "eta", "theta", "iota", "kappa", "mu", "nu"),
    *("xi", "pi", "rho", "sigma", "tau", "upsilon", "chi", "psi", "omega"),
)
_CAPITAL_GREEK = ("Gamma", "Delta", "Theta", "Xi", "Pi", "Sigma", "Upsilon", "Phi", "Psi", "Omega")
_MATHEMATICS = {
    **_by_name("GREEK SMALL LETTER {}", {name.upper(): "\\" + name for name in _SMALL_GREEK}),
    **_by_name("GREEK CAPITAL LETTER {}", {name.upper(): "\\" + name for name in _CAPITAL_GREEK}),
    **{"ε": r"\varepsilon", "λ": r"\lambda", "φ": r"\varphi", "ς": r"\varsigma", "Λ": r"\Lambda"},
    **{"≥": r"\geq", "≤": r"\leq", "≠": r"\neq", "≈": r"\approx", "±": r"\pm", "∞": r"\infty"},
    **{"→": r"\rightarrow", "←": r"\leftarrow", "↑": r"\uparrow", "↓": r"\downarrow"},
    **{"·": r"\cdot", "÷": r"\div", "°": r"^\circ", "¹": "^1", "²": "^2", "³": "^3"},
    **_by_name("{} SIGN", {"MULTIPLICATION": r"\times", "MINUS": "-"}),
    **_by_name("GREEK SMALL LETTER {}", {"OMICRON": "o"}),
}
_LETTERS = {"ß": "ss", "æ": "ae", "Æ": "AE", "œ": "oe", "Œ": "OE"}
_LETTERS |= {"ø": "o", "Ø": "O", "ł": "l", "Ł": "L", "\N{LATIN SMALL LETTER DOTLESS I}": "i"}
COMMANDS = {
    **CONTROLS,
    **RESERVED,
    **{char: f"${{{command}}}$" for char, command in _MATHEMATICS.items()},
    **{char: f"\\{command}{{}}" for char, command in _LETTERS.items()},
    **_by_name("{} DASH", {"EN": r"\textendash{}", "EM": r"\textemdash{}"}),
    **_by_name("{} SINGLE QUOTATION MARK", {"LEFT": "{`}", "RIGHT": "{'}"}),
    **_by_name("{} DOUBLE QUOTATION MARK", {"LEFT": "{``}", "RIGHT": "{''}"}),
}
# The ogonek is not among them, since the default fonts lack it.
ACCENTS = _by_name(
    "COMBINING {}",
    {
        **{"GRAVE ACCENT": "`", "ACUTE ACCENT": "'", "CIRCUMFLEX ACCENT": "^", "TILDE": "~"},
        **{"MACRON": "=", "BREVE": "u", "DOT ABOVE": ".", "DIAERESIS": '"', "RING ABOVE": "r"},
        **{"DOUBLE ACUTE ACCENT": "H", "CARON": "v", "CEDILLA": "c", "DOT BELOW": "d"},
    },
)


def literal(text: str) -> str:
    """Set text as it reads. A character that has no command is shown by its code, as (U+4E2D)."""
    return "".join(_command(char) or _code(char) for char in unicodedata.normalize("NFC", text))


def printed_length(text: str) -> int:
    """Count the characters that ``literal(text)`` prints."""
    composed = unicodedata.normalize("NFC", text)
    return sum(1 if _command(char) else len(_code(char)) for char in composed)


def _code(char: str) -> str:
    return f"(U+{ord(char):04X})"


def _command(char: str) -> str | None:
    if char in COMMANDS:
        return COMMANDS[char]
    if char.isascii():
        return char
    letter, *marks = list(unicodedata.normalize("NFKD", char))
    if not marks:  # a variant, such as the micro sign or a space that does not break
        return None if letter == char else _command(letter)
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in ACCENTS:
        accent = ACCENTS[marks[0]]
        is_over_dot = letter in "ij" and accent not in "cd"
        base = "\\" + letter if is_over_dot else letter
        return f"\\{accent}{{{base}}}"
    return None
