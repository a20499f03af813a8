"""Fetches Kafka's jars from Maven Central into the user's cache, once, and checks them at every start."""

import fcntl
import hashlib
import logging
import os
import re
import ssl
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path, PurePosixPath

import platformdirs

from shiftwatch.detectors.errors import InputError, ShiftwatchError

MAVEN_CENTRAL = "https://repo.maven.apache.org/maven2"
MIRROR_VARIABLE = "SHIFTWATCH_MAVEN_URL"
_TIMEOUT_S = 15


@dataclass(frozen=True)
class Jar:
    sha256: str
    path: PurePosixPath  # within a Maven repository

    def is_in(self, folder: Path) -> bool:
        file = folder / self.path.name
        return file.is_file() and hashlib.sha256(file.read_bytes()).hexdigest() == self.sha256


def manifest() -> list[Jar]:
    lines = files("shiftwatch.pipeline.broker").joinpath("jars.sha256").read_text().splitlines()
    pairs = (line.split() for line in lines if not line.startswith("#"))
    return [Jar(sha256, PurePosixPath(path)) for sha256, path in pairs]


def cache_folder() -> Path:
    return platformdirs.user_cache_path("shiftwatch") / "kafka"


def fetch_jars(jars: Sequence[Jar], folder: Path) -> list[Path]:
    """The jars' files, each with the right checksum."""
    if missing := [jar for jar in jars if not jar.is_in(folder)]:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            print(f"Fetching Apache Kafka into {folder}. This is done once.", file=sys.stderr)
            with (folder / "lock").open("w") as lock, ThreadPoolExecutor(4) as pool:
                fcntl.flock(lock, fcntl.LOCK_EX)  # whoever held it may have done the work
                list(pool.map(lambda jar: _download(jar, folder), missing))
        except OSError as error:
            raise ShiftwatchError(
                f"Kafka cannot be saved in {folder}: {error.strerror}. Point XDG_CACHE_HOME somewhere else."
            ) from None
    return [folder / jar.path.name for jar in jars]


def _download(jar: Jar, folder: Path) -> None:
    import pooch
    from requests import RequestException

    repository, name = os.environ.get(MIRROR_VARIABLE) or MAVEN_CENTRAL, jar.path.name
    if not re.fullmatch(r"https?://[^@]+", repository):
        raise InputError(f"{MIRROR_VARIABLE} must be an https:// or http:// address, without a login.")
    pooch.get_logger().setLevel(logging.ERROR)
    address = f"{repository.rstrip('/')}/{jar.path.parent}/"
    trusted = ssl.get_default_verify_paths()  # the system's authorities, as a company's proxy needs
    downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_S, verify=trusted.cafile or trusted.capath or True)
    try:
        pooch.Pooch(folder, address, {name: jar.sha256}, retry_if_failed=1).fetch(name, downloader=downloader)
    except (RequestException, ValueError) as error:
        reason = error if isinstance(error, RequestException) else "it has the wrong SHA-256 checksum"
        raise ShiftwatchError(
            f"{name} cannot be fetched from {repository}: {reason}. "
            f"Check the network, or name a mirror of Maven Central in {MIRROR_VARIABLE}."
        ) from None
