"""Checks, run on a worker, that it sees the client's store and not another folder of the same name."""

import uuid
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

from storage.stores.documents import FIRST_READ, METADATA
from storage.stores.location import Location, OutageError, StoreError, reason_of


def check_reach(location: Location, lease_key: str) -> None:
    """Raise StoreError unless this process sees the client's lease on a store, and can write there."""
    with _reaching(location):
        if location.read(lease_key) is None:
            raise FileNotFoundError("it does not see what the client wrote there")
        location.write({(probe := f"{lease_key}.{uuid.uuid4().hex}"): b""})
        with suppress(StoreError):  # the client warns of a store that allows no deleting
            location.delete(probe)


def sameness_check(location: Location) -> Callable[[], None]:
    """A check that raises StoreError in a process that reads another root at `location` than this one."""
    return partial(_check_root, location, _root_checksum(location))


def _root_checksum(location: Location) -> int:
    return zlib.crc32(location.read(METADATA, FIRST_READ) or b"")


def _check_root(location: Location, checksum: int) -> None:
    with _reaching(location):
        if _root_checksum(location) != checksum:
            raise FileNotFoundError("it does not see the store that the client sees")


@contextmanager
def _reaching(location: Location) -> Iterator[None]:
    """Turn a worker's failure to use the store into an error that follows the words "worker ADDRESS"."""
    try:
        yield
    except OutageError:
        raise
    except Exception as error:  # each filesystem raises different types
        cause = (isinstance(error, StoreError) and error.__context__) or error
        raise StoreError(
            f"cannot reach {location}: {reason_of(cause)}. Use a shared folder or a URL, and give the "
            "workers its credentials."
        ) from None
