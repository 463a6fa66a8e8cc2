"""`nullwatch relearn`"""

from datetime import UTC, datetime

from nullwatch.sidecar.cli.options import By, Note, SiteFile, operator_name
from nullwatch.sidecar.terminal import say
from nullwatch.telemetry import Event


def relearn(site_file: SiteFile, note: Note = "", by: By = None) -> None:
    """Have the service forget its model, and take the frames that follow as honest.

    Nothing is detected during the new warm-up.

    Example: nullwatch relearn site.toml --note "new CT on line 4"
    """
    from nullwatch.sidecar.inbox import RELEARN_REQUESTED
    from nullwatch.sidecar.site_file import load_site
    from nullwatch.storage import Historian

    site, name = load_site(site_file), operator_name(by)
    with Historian(site.historian, site.name, create=False) as historian:
        historian.write([Event(datetime.now(UTC), RELEARN_REQUESTED, note, name)])
    say(f"Recorded that {name} asks site {site.name} to relearn.")
    say("A running service begins within seconds, and a stopped one at its next start.")
    say(f"It then detects nothing for {site.detection.warmup} frames, which must be honest.")
