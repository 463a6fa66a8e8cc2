"""`nullwatch import`"""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nullwatch.sidecar.cli.options import SiteFile
from nullwatch.sidecar.cli.reading import reads_recordings
from nullwatch.sidecar.narration import progress_bar
from nullwatch.sidecar.terminal import say

if TYPE_CHECKING:
    from nullwatch.adapter import ReadOptions


@reads_recordings
def import_(
    site_file: SiteFile,
    file: Annotated[Path, typer.Argument(help="A recording: CSV, TSV, xlsx or Parquet.")],
    *,
    reading: "ReadOptions",
) -> None:
    """Fill the historian from a file, and learn a first model.

    Example: nullwatch import site.toml history.csv
    """
    from nullwatch.adapter import open_recording
    from nullwatch.sidecar.sources import channels_of, open_site
    from nullwatch.sidecar.transfer.importing import import_recording

    site, sources = open_site(site_file)
    with ExitStack() as stack:
        with progress_bar("Reading") as advance:
            recording = stack.enter_context(open_recording(file, reading, progress=advance))
        for line in recording.account.lines():
            say(line)
        import_recording(site, channels_of(sources), file, recording)
