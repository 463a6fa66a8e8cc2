"""`nullwatch run`"""

import logging

from nullwatch.sidecar.cli.options import SiteFile
from nullwatch.sidecar.tasks import exit_on_stop_signal, run_until_stopped
from nullwatch.sidecar.terminal import start_logging


def run(site_file: SiteFile) -> None:
    """Watch a site until SIGTERM or Ctrl-C.

    Example: nullwatch run site.toml
    """
    exit_on_stop_signal()
    from nullwatch.sidecar.outputs import LogOutput
    from nullwatch.sidecar.service import serve

    start_logging(logging.INFO)
    run_until_stopped(serve(site_file, [LogOutput()]))
