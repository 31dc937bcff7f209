"""Errors that the user can mend."""

import difflib
import re
from collections.abc import Iterable
from importlib import import_module
from typing import Any


class InputError(ValueError):
    """Bad input. The message names the file, the place and the remedy."""


class UnreadableFileError(InputError):
    """One image or clip cannot be used. Among many, it gets a flagged row and the run goes on."""


def suggest(name: str, valid: Iterable[str]) -> str:
    """A remedy for a misspelt name: the nearest valid one, or else all of them."""
    by_lower_case = {option.lower(): option for option in valid}
    nearest = difflib.get_close_matches(name.lower(), by_lower_case, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    return f"Choose from: {', '.join(by_lower_case.values())}."


def first_few(items: Iterable[object], limit: int = 5) -> str:
    """A list short enough for a message."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - limit} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + rest


def import_extra(module: str, extra: str, needed_for: object) -> Any:
    """An optional library, or an error that gives its install command."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{needed_for}: this needs {module}. In the plumelens folder, run: pip install '.[{extra}]'"
        ) from error


def check_level(level: float) -> None:
    if not 0 < level < 1:
        raise InputError(f"The level is {level:g}. Give it as a fraction between 0 and 1, such as 0.95.")


def without_password(text: str) -> str:
    """Addresses in the text lose their user and password, so that it can be shown."""
    return re.sub(r"(?<=://)[^/\s]*@", "", text)


def shown(name: object) -> str:
    """A file's name for tables and pictures. A byte that is not UTF-8, as from an old archive, appears as its code."""
    return str(name).encode(errors="surrogateescape").decode(errors="backslashreplace")
