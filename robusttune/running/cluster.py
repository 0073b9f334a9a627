"""joblib's Dask backend, and its quirks. Import this only once Dask is known to be installed."""

from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack
from typing import Any

import distributed
from distributed.comm import get_address_host_port
from joblib._dask import DaskDistributedBackend

from robusttune.errors import InputError

CONNECT_SECONDS, WORKER_WAIT_SECONDS = 5, 60


class WorkerLostError(Exception):
    """Dask gave up on a task."""


class ClusterBackend(DaskDistributedBackend):
    def threads(self) -> int:
        try:
            if not self.client.nthreads():
                self.client.wait_for_workers(1, timeout=WORKER_WAIT_SECONDS)
            return sum(self.client.nthreads().values())
        except TimeoutError:
            raise ConnectionError(
                f"the Dask scheduler has had no worker for {WORKER_WAIT_SECONDS} s. Start one"
            ) from None
        except Exception:
            raise ConnectionError("the Dask scheduler has gone. Start it again") from None

    def effective_n_jobs(self, n_jobs: int) -> int:
        # With one worker, joblib would run the jobs in this process instead.
        return max(2, self.threads())

    def submit(self, func: Any, callback: Callable[[Any], Any]) -> Future[Any]:
        # joblib does not hear of a task that Dask gives up on, and would wait for ever.
        future = super().submit(func, callback)
        future.add_done_callback(lambda done: done.exception() and callback(done.exception()))
        return future

    def retrieve_result_callback(self, out: Any) -> Any:
        if isinstance(out, BaseException):
            raise WorkerLostError from out
        return super().retrieve_result_callback(out)


def connect(client: Any, cleanup: ExitStack) -> ClusterBackend:
    """From a Dask client, or from a scheduler's address."""
    if isinstance(client, str):
        try:
            get_address_host_port(client, strict=True)  # a client hangs on closing after a typo
            opened = distributed.Client(client, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError):
            raise InputError(
                f"scheduler: no Dask scheduler answers at {client}. Check the address, which looks "
                "like tcp://HOST:8786, and that `dask scheduler` is running."
            ) from None
        cleanup.callback(opened.close)
        client = opened
    if not isinstance(client, distributed.Client):
        raise InputError(f"client must be a Dask client or an address; got {client!r:.40}.")
    return ClusterBackend(client=client)
