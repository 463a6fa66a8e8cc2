"""`nullwatch ack`"""

from typing import Annotated

import typer

from nullwatch.sidecar.cli.options import By, Note, SiteFile, operator_name
from nullwatch.sidecar.listing import time_field
from nullwatch.sidecar.terminal import say


def ack(
    site_file: SiteFile,
    alarm_id: Annotated[int, typer.Argument(metavar="ID", help="As `nullwatch alarms` lists it.")],
    note: Note = "",
    by: By = None,
) -> None:
    """Record that an alarm has been seen. That does not end it.

    Example: nullwatch ack site.toml 12 --note "meter under test"
    """
    from nullwatch.sidecar.site_file import load_site
    from nullwatch.storage import Historian

    site, name = load_site(site_file), operator_name(by)
    with Historian(site.historian, site.name, create=False) as historian:
        alarm = historian.acknowledge(alarm_id, name, note)
    when = time_field(alarm.acknowledged_at)
    say(f"Alarm {alarm.id} stands acknowledged by {alarm.acknowledged_by}, since {when}.")
    if (alarm.acknowledged_by, alarm.note or "") != (name, note):
        say("Yours came later, and is in the events view.")
    if alarm.ended_at is None:
        say("It stays open until its cause is gone.")
