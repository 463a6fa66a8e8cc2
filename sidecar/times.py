"""Between the nanoseconds of recordings and models, and the UTC times of frames and alarms."""

from datetime import UTC, datetime, timedelta

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


def to_nanoseconds(time: datetime) -> int:
    return (time - EPOCH) // _MICROSECOND * 1000


def from_nanoseconds(time: int) -> datetime:
    return EPOCH + time // 1000 * _MICROSECOND
