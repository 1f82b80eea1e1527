"""Downloads the TX-123BT archive once, checks it and keeps it in a cache."""

from __future__ import annotations

import logging
import os
import re
import time
from pathlib import Path

from converters.errors import InputError
from converters.files.text import check_size
from converters.logs import log_level

TX123BT_URL = "https://ndownloader.figshare.com/files/44942761"
TX123BT_CHECKSUM = "md5:60db05d9f7f7699380c8bd023b38ba43"
MAX_DOWNLOAD_BYTES = 4_000 * 10**6
TIMEOUT_SECONDS = 60
#: Seconds to wait before each further try, while the host is preparing the file or is busy.
WAITS = (2, 5, 10, 20)
_NOT_READY = (202, 204, 429, 502, 503, 504)
_BY_HAND = (
    "Try again later, or download the zip in a browser from https://doi.org/10.6084/m9.figshare.22144616.v6 "
    "and name it with --data PATH (in Python, give its path as the network)."
)
logger = logging.getLogger(__name__)

_ALGORITHMS = {32: "md5", 40: "sha1", 64: "sha256", 128: "sha512"}


def fetch_tx123bt(
    *,
    cache_dir: str | os.PathLike[str] | None = None,
    url: str | None = None,
    checksum: str | None = None,
    progress: bool = True,
) -> Path:
    """Return the path of the TX-123BT zip (544 MB), which is downloaded unless the cache has a sound copy.

    cache_dir: default $TNEP_PP_CACHE, else the user's cache folder.
    url: an HTTP(S) mirror. Default $TNEP_PP_TX123BT_URL, else the authors' archive on figshare.
    checksum: such as "sha256:...". Default $TNEP_PP_TX123BT_CHECKSUM, else that of the authors' archive.
    progress: show a progress bar on standard error.
    """
    import pooch

    url = url or os.environ.get("TNEP_PP_TX123BT_URL") or TX123BT_URL
    checksum = _normal_checksum(checksum or os.environ.get("TNEP_PP_TX123BT_CHECKSUM") or TX123BT_CHECKSUM)
    folder = Path(cache_dir or os.environ.get("TNEP_PP_CACHE") or pooch.os_cache("tnep-pp")).expanduser()
    if not url.lower().startswith(("http://", "https://")):
        raise InputError(f"Cannot download {url!r}: the address must start with http:// or https://.")
    algorithm, digest = checksum.split(":")

    def download(address: str, file: str, _: object) -> None:
        _download(address, Path(file), progress)
        if (found := pooch.file_hash(file, algorithm)) != digest:
            raise InputError(
                f"The download from {address} has the checksum {algorithm}:{found}, not {checksum}. "
                "It is damaged or another file, and was not kept."
            )

    try:
        with log_level(pooch.get_logger(), logging.WARNING):
            # Named by checksum, so that another archive never replaces a sound one.
            return Path(
                pooch.retrieve(url, checksum, f"tx123bt-{digest[:8]}.zip", folder, downloader=download)
            )
    except OSError as error:
        raise InputError(f"{folder}: cannot keep the download there: {error.strerror or error}.") from error


def _normal_checksum(checksum: str) -> str:
    named, _, digest = checksum.strip().lower().rpartition(":")
    algorithm = _ALGORITHMS.get(len(digest))
    if not algorithm or named not in ("", algorithm) or not re.fullmatch("[0-9a-f]+", digest):
        raise InputError(f"{checksum!r} is not an MD5, SHA-1, SHA-256 or SHA-512 checksum in hexadecimal.")
    return f"{algorithm}:{digest}"


def _download(url: str, file: Path, show_progress: bool) -> None:
    for wait in (*WAITS, None):
        answer = _try_download(url, file, show_progress)
        if answer is None:
            return
        if wait is not None:
            logger.warning("%s answered with %s. Trying again in %g s", url, answer, wait)
            time.sleep(wait)
    raise InputError(
        f"Cannot download {url}: the host answered {len(WAITS) + 1} times with {answer}. {_BY_HAND}"
    )


def _try_download(url: str, file: Path, show_progress: bool) -> str | None:
    """Return what the host sent in place of the file, or None if it sent the file."""
    import requests
    from rich.console import Console
    from rich.progress import BarColumn, DownloadColumn, Progress, TimeRemainingColumn, TransferSpeedColumn

    columns = BarColumn(), DownloadColumn(), TransferSpeedColumn(), TimeRemainingColumn()
    try:
        with requests.get(url, stream=True, timeout=TIMEOUT_SECONDS) as response, file.open("wb") as output:
            if response.status_code in _NOT_READY:
                return f"HTTP {response.status_code} and no file"
            response.raise_for_status()
            if response.headers.get("Content-Type", "").startswith("text/html"):
                return "a web page"
            length = response.headers.get("Content-Length", "")
            total = int(length) if length.isdigit() else None
            check_size(url, total or 0, MAX_DOWNLOAD_BYTES)
            with Progress(
                "TX-123BT", *columns, console=Console(stderr=True), disable=not show_progress
            ) as bar:
                task = bar.add_task("", total=total)
                for chunk in response.iter_content(2**20):
                    output.write(chunk)
                    check_size(url, output.tell(), MAX_DOWNLOAD_BYTES)
                    bar.advance(task, len(chunk))
            return None if output.tell() else "an empty file"
    except requests.RequestException as error:
        raise InputError(f"Cannot download {url}: {error}. {_BY_HAND}") from error
