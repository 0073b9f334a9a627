"""Running chunks of jobs on a Dask cluster. Import this only once Dask is known to be installed."""

import warnings
from collections.abc import Iterable
from concurrent.futures import CancelledError
from contextlib import ExitStack

import distributed
from distributed.comm import get_address_host_port

from robusttune.errors import InputError, SimulationError
from robusttune.jobs import Replies
from robusttune.running import remote

CONNECT_SECONDS, WORKER_WAIT_SECONDS = 5, 60


class WorkerLostError(Exception):
    """Dask gave up on a task, as its workers or its scheduler went away."""


class Cluster:
    def __init__(self, client: distributed.Client, pickled_problem: bytes) -> None:
        self._client = client
        # A task, and not scattered data, so that it outlives the worker that held it.
        with warnings.catch_warnings(action="ignore"):  # that the task is large
            self._problem = client.submit(bytes, pickled_problem, pure=False)

    def threads(self) -> int:
        try:
            if not self._client.nthreads():
                self._client.wait_for_workers(1, timeout=WORKER_WAIT_SECONDS)
            return sum(self._client.nthreads().values())
        except TimeoutError:
            raise ConnectionError(
                f"the Dask scheduler has had no worker for {WORKER_WAIT_SECONDS} s. Start one"
            ) from None
        except Exception:
            raise ConnectionError("the Dask scheduler has gone. Start it again") from None

    def run(self, versions: dict[str, str], token: str, requests: Iterable[bytes]) -> Replies:
        """The replies in order. Closing it cancels the rest."""
        futures = []
        try:
            for request in requests:
                call = remote.run_if_alike, versions, token, self._problem, request
                futures.append(self._client.submit(*call, pure=False))
            for future in futures:
                yield future.result()
        except Exception as error:
            if _was_raised_by_task(error, futures):
                raise SimulationError(
                    f"a Dask worker cannot run simulations: {error} ({type(error).__name__}). "
                    "Install the same Python, robusttune and packages on every machine, or see "
                    "that worker's log."
                ) from error
            raise WorkerLostError from error
        finally:
            for future in futures:
                future.release()


def _was_raised_by_task(error: Exception, futures: list[distributed.Future]) -> bool:
    # A task whose workers died also ends in the status "error".
    failed = any(future.status == "error" for future in futures)
    return failed and not isinstance(error, distributed.KilledWorker | CancelledError)


def connect(client: object, pickled_problem: bytes, cleanup: ExitStack) -> Cluster:
    """The cluster behind a Dask client, or at a scheduler's address."""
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
    return Cluster(client, pickled_problem)
