"""`${VARIABLE}` in a site file, and keeping what it stood for out of every message."""

import os
import re
from urllib.parse import urlsplit

_VARIABLE = re.compile(r"\$\{([A-Za-z_]\w*)\}")
_SHORTEST_SECRET = 4  # hiding every "1" or "on" would garble the messages and protect nothing

# One register for the process, because a library may quote a value in any log line.
_names: dict[str, str] = {}


def variables_in(text: str) -> list[str]:
    """The names of the environment variables that a text refers to."""
    return _VARIABLE.findall(text)


def expand(text: str) -> str:
    """Put in the variables that are set, and note their values for `conceal`."""

    def value_of(match: re.Match[str]) -> str:
        if (value := os.environ.get(match[1])) is None:
            return match[0]
        for form in (value, repr(value)[1:-1], _password_in(value)):
            if len(form) >= _SHORTEST_SECRET:
                _names[form] = match[0]
        return value

    return _VARIABLE.sub(value_of, text)


def conceal(message: str) -> str:
    """Put each variable's name back where a message shows its value."""
    if not _names:
        return message
    longest_first = sorted(_names, key=len, reverse=True)
    return re.sub("|".join(map(re.escape, longest_first)), lambda found: _names[found[0]], message)


def _password_in(url: str) -> str:
    try:
        return urlsplit(url).password or ""
    except ValueError:
        return ""
