"""From what the user gave as `client` to a Dask client that this thread may wait on."""

import json
import logging
import os
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import dask
import distributed
from dask.utils import parse_timedelta

from dgm.core.errors import DgmError, InputError, warn_of_wait
from dgm.core.tasks import is_in_task
from dgm.core.types import ClientLike
from dgm.io.storage import redact

NOTICE_SECONDS = 5.0


@contextmanager
def connection(client: ClientLike | Path) -> Iterator[distributed.Client]:
    """Use a Client, or connect to an address, a scheduler file or a cluster. Only what is opened here is closed."""
    if getattr(client, "asynchronous", False):
        raise InputError(
            "The Dask client is asynchronous, and dgm would block its event loop. Call dgm in a thread, as in: "
            "await asyncio.to_thread(dgm.gwas, assemblies, traits, client=client)"
        )
    with ExitStack() as stack:
        if isinstance(client, distributed.Client):
            if client.status != "running":
                raise InputError("The Dask client is closed. Open a new one, or leave client out to run on threads.")
        elif isinstance(client, os.PathLike):
            client = stack.enter_context(_connected(_address_in(Path(client))))
        # Client asks no more of a cluster than this. Gateway's is no subclass of Cluster.
        elif isinstance(client, str | distributed.deploy.Cluster) or hasattr(client, "scheduler_address"):
            client = stack.enter_context(_connected(client))
        else:
            raise InputError(
                f"client must be a Dask Client, a cluster or a scheduler's address, not {type(client).__name__}."
            )
        if is_in_task():
            # The run's tasks may need the very thread that waits for them. KeyError: the caller has given it up.
            with suppress(KeyError):
                distributed.secede()
                stack.callback(distributed.rejoin)
        yield client


@contextmanager
def _waiting_for(what: str) -> Iterator[float]:
    """Yields the seconds that Dask allows for connecting, and says so if the block takes long."""
    limit = parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
    notice = threading.Timer(NOTICE_SECONDS, warn_of_wait, [f"Waiting up to {limit:.0f} s for {what}."])
    notice.start()
    try:
        yield limit
    finally:
        notice.cancel()


def _address_in(file: Path) -> str:
    """A job script often starts the scheduler just before dgm. Client would wait for its file for ever."""
    started = time.monotonic()
    with _waiting_for(f"a Dask scheduler to write {file}") as limit:
        while True:
            try:
                content = file.expanduser().read_bytes()
                return str(json.loads(content)["address"])
            except FileNotFoundError:
                fault = "there is no such file"
                may_come = True
            except OSError as error:
                fault = f"it cannot be read ({error.strerror})"
                may_come = False
            except (ValueError, KeyError, TypeError):
                fault = "it holds no scheduler's address"
                may_come = _is_half_written(content.strip())
            if not may_come or time.monotonic() - started >= limit:
                raise InputError(f"--scheduler-file {file}: {fault}. Give the file of: dask scheduler --scheduler-file")
            time.sleep(0.05)


def _is_half_written(content: bytes) -> bool:
    return not content or (content.startswith(b"{") and not content.endswith(b"}"))


@contextmanager
def _connected(address: ClientLike) -> Iterator[distributed.Client]:
    client = _connect(address)

    # Dask logs a traceback for each attempt to reach a lost scheduler, which would bury dgm's one line on it.
    def has_no_traceback(record: logging.LogRecord) -> bool:
        return not record.exc_info

    loggers = [logging.getLogger(f"distributed.{name}") for name in ("client", "batched", "utils")]
    for logger in loggers:
        logger.addFilter(has_no_traceback)
    try:
        yield client
    finally:
        with suppress(Exception):
            client.close(timeout=3)
        for logger in loggers:
            logger.removeFilter(has_no_traceback)


def _connect(address: ClientLike) -> distributed.Client:
    try:
        if (
            str(address).startswith("tls://")
            and not distributed.Security().get_connection_args("client")["ssl_context"]
        ):
            raise OSError("Dask's settings name no certificate")
        with _waiting_for(f"the Dask scheduler at {redact(address)}"):
            return distributed.Client(address, set_as_default=False)
    except (ValueError, TypeError, AttributeError) as error:
        raise InputError(
            f"--scheduler {redact(address)}: {redact(error)}. Write it as tcp://host:8786 or tls://host:8786."
        ) from None
    except (OSError, RuntimeError) as error:
        raise DgmError(
            f"Cannot connect to the Dask scheduler at {redact(address)} ({redact(error.__cause__ or error)}). "
            "Check that it is running and, for tls://, that this machine has its certificates."
        ) from None
