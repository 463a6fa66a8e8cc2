"""The pieces from which each part builds its section of the site file."""

import re
from datetime import timedelta
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, ValidationInfo

_SECONDS = {"ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86400, "w": 604800, "y": 31557600}
_DURATION = re.compile(rf"\s*(\d{{1,9}}(?:\.\d+)?)\s*({'|'.join(_SECONDS)})\s*", re.IGNORECASE)
_LONGEST = timedelta(days=365_250)


class Section(BaseModel):
    """A table of the site file: immutable, and closed to unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)


def parse_duration(text: object) -> timedelta:
    """Read "100ms", "4s" or "1min". A bare number is refused: its unit would be a guess."""
    if isinstance(text, timedelta):
        return text
    if not (match := _DURATION.fullmatch(str(text))):
        raise ValueError(
            f'{text!r} is not a duration; give a number and a unit ({", ".join(_SECONDS)}), as "4s"'
        )
    seconds = float(match[1]) * _SECONDS[match[2].lower()]
    if seconds > _LONGEST.total_seconds():
        raise ValueError(f"{text!r} is too long; the limit is 1000y")
    return timedelta(seconds=seconds)


def _beside_site_file(path: Path, info: ValidationInfo) -> Path:
    return Path((info.context or {}).get("folder", ""), path.expanduser())


Duration = Annotated[timedelta, BeforeValidator(parse_duration)]
SitePath = Annotated[Path, AfterValidator(_beside_site_file)]
"""A path that, if relative, starts at the `folder` of the validation context."""
