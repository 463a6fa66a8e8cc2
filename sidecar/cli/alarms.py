"""`nullwatch alarms`"""

from typing import Annotated

import typer

from nullwatch.sidecar.cli.options import AsJson, SiteFile
from nullwatch.sidecar.listing import alarm_fields, print_alarms, time_field
from nullwatch.sidecar.terminal import print_json, say
from nullwatch.telemetry import AlarmKind

LONGEST_LIST = 1_000_000


def alarms(
    site_file: SiteFile,
    kind: Annotated[AlarmKind | None, typer.Option(help="Only alarms of this kind.")] = None,
    open_only: Annotated[bool, typer.Option("--open", help="Only those not yet ended.")] = False,
    limit: Annotated[int, typer.Option(min=1, max=LONGEST_LIST, help="At most this many.")] = 100,
    as_json: AsJson = False,
) -> None:
    """List a site's alarms, newest first.

    Example: nullwatch alarms site.toml --open
    """
    from nullwatch.sidecar.site_file import load_site
    from nullwatch.storage import Historian

    site = load_site(site_file)
    with Historian(site.historian, site.name, create=False) as historian:
        found = historian.alarms(kind=kind, open_only=open_only, limit=limit + 1)
    if not as_json:
        print_alarms([{"id": alarm.id, **alarm_fields(alarm)} for alarm in found[:limit]])
        if len(found) > limit:
            say("There are older ones: raise --limit to see them.")
        return
    print_json(
        [
            {
                "id": alarm.id,
                "site": alarm.site,
                **alarm_fields(alarm),
                "model_id": alarm.model_id,
                "acknowledged_at": time_field(alarm.acknowledged_at),
                "acknowledged_by": alarm.acknowledged_by,
                "note": alarm.note,
            }
            for alarm in found[:limit]
        ]
    )
