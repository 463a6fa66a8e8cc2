import logging
import shutil
import signal
from types import SimpleNamespace

import pytest

from nullwatch.sidecar import main, variables
from tests.loopback import free_port
from tests.sidecar.test_site_file import EXAMPLE, TEXT


@pytest.fixture(autouse=True)
def _no_secrets_from_other_tests(monkeypatch):
    monkeypatch.setattr(variables, "_names", {})


@pytest.fixture
def site_file(tmp_path):
    """The example site, with nothing listening at its addresses."""
    shutil.copytree(EXAMPLE.parent, tmp_path, dirs_exist_ok=True)
    text = TEXT.replace("5020", str(free_port())).replace(":4840", f":{free_port()}")
    (tmp_path / "site.toml").write_text(text)
    return tmp_path / "site.toml"


@pytest.fixture
def nullwatch(capsys):
    """Run a command in this process, and undo what it does to logging and signals."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=stop.value.code, out=out, err=err)

    loggers = [logging.getLogger(name) for name in ("", "nullwatch", "asyncua", "pymodbus")]
    before = [(logger, logger.level, list(logger.handlers)) for logger in loggers]
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    yield run
    for number, handler in handlers.items():
        signal.signal(number, handler)
    for logger, level, outputs in before:
        logger.handlers = outputs
        logger.setLevel(level)
