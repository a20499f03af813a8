"""Finds the outside programs that tests need. `make test` installs those that are missing."""

import os
import shutil
import sys

import pytest

_OTHER_NAMES = {
    "alertmanager": ("prometheus-alertmanager",),
    "chromium": ("chromium-browser", "google-chrome"),
}


def find_program(name):
    path = os.pathsep.join([f"{sys.prefix}/tools/bin", os.environ.get("PATH", os.defpath)])
    found = (shutil.which(each, path=path) for each in (name, *_OTHER_NAMES.get(name, ())))
    return next(filter(None, found), None)


def program(name):
    """The path of one that infra/install-tools.sh provides, such as chromedriver, amtool or apicurio."""
    return find_program(name) or pytest.skip(f"{name} is not installed; `make test` says how to get it")
