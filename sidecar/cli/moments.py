"""A time, as an option gives it."""

from datetime import UTC, datetime

from nullwatch.telemetry import InputError


def parse_time(option: str, text: str) -> datetime:
    """ISO 8601, in UTC unless it names another zone."""
    try:
        time = datetime.fromisoformat(text.strip())
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        raise InputError(f"{option}: {text!r} is not a time; write 2025-01-01T06:00Z") from None
