"""Other people's Modbus and OPC UA programs. Without them a test is skipped, or fails in CI."""

import os
import shutil
from pathlib import Path

import pytest

PACKAGES = Path(__file__).parent / "node_modules"


def _require(found, remedy):
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(remedy)
    return found


def _node_with(package):
    node = _require(shutil.which("node"), "Node.js is absent: install it, then run `make peers`")
    _require((PACKAGES / package).is_dir(), f"{package} is absent: run `make peers`")
    return node


@pytest.fixture(scope="session")
def mbpoll():
    return _require(shutil.which("mbpoll"), "mbpoll is absent: install the package of that name")


@pytest.fixture(scope="session")
def modbus_serial():
    """The `node` command, for a script in this folder that needs modbus-serial."""
    return _node_with("modbus-serial")


@pytest.fixture(scope="session")
def node_opcua():
    """The `node` command, for a script in this folder that needs node-opcua."""
    return _node_with("node-opcua")
