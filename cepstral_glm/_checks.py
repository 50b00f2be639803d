"""Argument checks and the wording of errors and warnings."""

import difflib
import inspect
import numbers
import re
import unicodedata
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

_noted: ContextVar[list[str] | None] = ContextVar("noted", default=None)


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    """Require one of a fixed set of strings."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {listing(choices, 20)}; got {value!r}.")


def check_integer(name: str, value: Any, least: int, most: int | None = None) -> None:
    """Require an integer in a range."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer; got {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}; got {value}.")
    if most is not None and int(value) > most:
        raise ValueError(f"{name}={value} is above the limit of {most}.")


def check_size(
    name: str, value: Any, rules: Collection[str], least: int = 0, most: int | None = None
) -> None:
    """Require an integer, or the name of a rule that chooses one."""
    if not isinstance(value, str):
        check_integer(name, value, least, most)
    elif value not in rules:
        raise ValueError(f"{name} must be an integer or one of {listing(rules)}; got {value!r}.")


def check_flag(name: str, value: Any) -> None:
    """Require True or False, since a string such as "no" would count as true."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False; got {value!r}.")


def check_between(name: str, value: Any, low: float, high: float) -> None:
    """Require a number strictly between two bounds."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number; got {value!r}.")
    if not low < float(value) < high:
        raise ValueError(f"{name} must lie strictly between {low:g} and {high:g}; got {value}.")


def check_penalty(value: Any, rules: Collection[str]) -> None:
    """Require a penalty of zero or more, or the name of a rule that chooses one."""
    if isinstance(value, str):
        check_choice("penalty", value, rules)
    elif value != 0:
        check_between("penalty", value, 0, np.inf)


def plain(label: Any) -> Any:
    """Turn NumPy scalars into Python's, which print as the user wrote them."""
    if isinstance(label, tuple):
        return tuple(plain(part) for part in label)
    return label.item() if isinstance(label, np.number | np.bool_ | np.str_) else label


def encodable(label: Any) -> str:
    """Return a label's text, with escapes for the lone surrogates that UTF-8 cannot hold."""
    return str(label).encode(errors="backslashreplace").decode()


def listing(labels: Iterable[Any], most: int = 10) -> str:
    """List labels for a message, cut short when there are many."""
    labels = list(labels)
    text = ", ".join(repr(plain(label)) for label in labels[:most])
    return text if len(labels) <= most else f"{text} and {len(labels) - most} more"


def suggest(name: Any, known: Iterable[Any]) -> str:
    """Return a sentence that offers the known names nearest to a misspelt one."""
    known = list(known)
    for label in known:
        spellings = {str(name), str(label)}
        if len({unicodedata.normalize("NFKC", text) for text in spellings}) < len(spellings):
            return f"Did you mean {label!r}? It is spelt {label!a}, not {name!a}."
    folded = {str(label).casefold(): label for label in known}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=3, cutoff=0.5)
    if close:
        return f"Did you mean {listing(folded[match] for match in close)}?"
    return f"The names are {listing(known)}."


def find_term(name: str, terms: Collection[str], option: str) -> str:
    """Return the term that the user means, who may leave out a Q() or C() around a column."""

    def spelling(term: str) -> str:
        return "".join(str(term).split()).replace("'", '"')

    bare = re.escape(spelling(name))
    column = rf'({bare}|Q\("{bare}"\))'
    for pattern in (bare, column, rf"C\({column}(,[^:]*)?\)"):
        matches = [term for term in terms if re.fullmatch(pattern, spelling(term))]
        if matches:
            return name if name in matches else matches[0]
    raise ValueError(f"{option} names {name!r}, which is not a term. {suggest(name, terms)}")


@contextmanager
def noted_warnings() -> Iterator[list[str]]:
    """Note what ``warn`` says in this thread, whatever the user's filters then do with it."""
    messages: list[str] = []
    token = _noted.set(messages)
    try:
        yield messages
    finally:
        _noted.reset(token)


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's line, however deep in the package the cause was found."""
    if (noted := _noted.get()) is not None:
        noted.append(message)
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in (
        __package__,
        "functools",
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
