"""A store's name as the user gives it: a path, a URL, or an fsspec chain of URLs."""

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.request import url2pathname

from scenarios.support.errors import InputError

_CACHES = ("simplecache", "filecache", "blockcache", "cached")
_LEADING_CACHES = re.compile(rf"(?:(?:{'|'.join(_CACHES)})(?:://)?::)+(?=.*://)")
_CACHE_OPTIONS = ("cache_storage", "cache_check", "check_files", "expiry_time", "same_names", "cache_mapper")
_LOCAL = re.compile(r"(?:file|local):(?://(?:localhost(?=/))?|(?=/))", re.IGNORECASE)


def local_folder(name: str) -> Path | None:
    """The absolute path that a name stands for, with its links kept; None if it is not a local folder's."""
    name = without_caches(name)
    if scheme := _LOCAL.match(name):
        written = name[scheme.end() :]
        name = url2pathname(written)
        if not Path(name).exists() and Path(written).exists():  # the folder's real name has a percent sign
            name = written
    elif re.match(r"[A-Za-z][\w+:]+://", name):
        return None
    if not name.strip():
        raise InputError("the store's name is empty. Give one like RUN.zarr.")
    folder = Path(name).expanduser()
    with suppress(OSError, KeyError):  # only the shell knows the links that led to the working folder
        if Path.cwd().samefile(os.environ["PWD"]):
            folder = os.environ["PWD"] / folder
    return folder.absolute()


def check_url(url: str) -> None:
    """Refuse a URL that may hold a credential, without repeating it."""
    links = re.split(r"::(?=\w+(?:::|://))", url)
    if any(re.search(r"://.*:.*@|[?*\[]", link) for link in links):
        raise InputError(
            "a store's URL may hold no password, query or wildcard. Give credentials in the environment, "
            "or as storage_options."
        )


def without_caches(url: str) -> str:
    """The URL without the caches, such as `simplecache::`, that a chain puts in front of the store."""
    return url[caches.end() :] if (caches := _LEADING_CACHES.match(url)) else url


def split_options(url: str, options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any] | None]:
    """The options of the store's filesystem, and those of the cache in front of it, if there is one."""
    # fsspec changes the dictionaries that it is given for a chain's links.
    direct = {name: dict(value) if isinstance(value, dict) else value for name, value in options.items()}
    if not (caches := _LEADING_CACHES.match(url)):
        return direct, None
    cache = {name: direct.pop(name) for name in _CACHE_OPTIONS if name in direct}
    for protocol in re.findall(r"\w+", caches.group()):
        cache |= direct.pop(protocol, {})
    direct |= direct.pop("target_options", {})
    return direct, {name: value for name, value in cache.items() if name == "cache_storage"}
