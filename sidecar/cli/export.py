"""`nullwatch export`"""

from pathlib import Path
from typing import Annotated

from typer import Option

from nullwatch.sidecar.cli.moments import parse_time
from nullwatch.sidecar.cli.options import SiteFile
from nullwatch.sidecar.terminal import say
from nullwatch.telemetry import InputError


def export(
    site_file: SiteFile,
    output: Annotated[Path, Option(metavar="FILE", help="A .csv or .parquet file.")],
    since: Annotated[
        str | None, Option(metavar="TIME", help="From this time: ISO 8601, UTC if it has no zone.")
    ] = None,
    until: Annotated[str | None, Option(metavar="TIME", help="Up to, but not, this time.")] = None,
    alarms: Annotated[bool, Option("--alarms", help="Write alarms, as CSV, not frames.")] = False,
) -> None:
    """Write a site's frames or alarms to a file.

    Example: nullwatch export site.toml --since 2026-01-05 --output history.parquet
    """
    from nullwatch.sidecar.site_file import load_site
    from nullwatch.sidecar.transfer.exporting import export_alarms, export_frames
    from nullwatch.storage import Historian

    start = None if since is None else parse_time("--since", since)
    end = None if until is None else parse_time("--until", until)
    if start and end and start >= end:
        raise InputError("--until: give a time later than --since")
    suffixes = (".csv",) if alarms else (".csv", ".parquet")
    if output.suffix.lower() not in suffixes:
        raise InputError(f"--output: {output}: end the name with {' or '.join(suffixes)}")
    site = load_site(site_file)
    own = (site_file, site.historian.path, *(source.points for source in site.sources))
    if output.exists() and any(path and path.exists() and output.samefile(path) for path in own):
        raise InputError(f"--output: {output} is one of the site's own files; give another name")
    with Historian(site.historian, site.name, create=False) as historian:
        written = (export_alarms if alarms else export_frames)(historian, start, end, output)
    say(f"Wrote {written} to {output}.")
