"""Skips a test that lacks a program, an extra or the recordings, or fails it where no skip is allowed."""

import os
import shutil
from importlib.util import find_spec
from pathlib import Path

import pytest

from tests.support.processes import MOSQUITTO

PROGRAMS = (
    "mosquitto_pub",
    "mosquitto_sub",
    "mosquitto_passwd",
    "chromium",
    "docker-compose",
    "git",
    "openssl",
    "Xvfb",
)
_NODE_MODULES = Path(__file__).parents[2] / "node_modules"
NODE_FILES = {"axe-core": _NODE_MODULES / "axe-core/axe.min.js", "mqtt.js": _NODE_MODULES / "mqtt/dist/mqtt.min.js"}


def require(config, *needs):
    for need in needs:
        if need == "recordings":
            is_there = Path(os.environ.get("ROLANDIC_TEST_DATA", "none")).is_dir()
            remedy = "set ROLANDIC_TEST_DATA"
        elif need == "mosquitto" or need in PROGRAMS:
            is_there = MOSQUITTO if need == "mosquitto" else shutil.which(need)
            remedy = "install it"
        elif need in NODE_FILES:
            is_there = NODE_FILES[need].is_file()
            remedy = "run npm install"
        else:
            is_there = find_spec(need)
            remedy = "install the extra that has it"
        if not is_there:
            (pytest.fail if config.getoption("--no-skips") else pytest.skip)(f"needs {need}: {remedy}")
