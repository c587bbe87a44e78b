"""Runs independent jobs in processes on this host, or on a Dask cluster, and shows their progress."""

import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from queue import Empty, SimpleQueue
from threading import Event, Thread
from typing import Any, TypeVar

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

import relayd
from relayd.errors import InputError, shown
from relayd.extras import need_extra

Result = TypeVar("Result")
_WORKER_ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",  # there is already a process for each core
    "PYTHONHASHSEED": "6640",  # sets of names then keep their order from run to run; Dask has the same seed
}
_MIN_BATCHES = 200
"""Jobs are sent in at least this many batches, so that the progress bar moves and the cores end together."""
_MAX_BATCH_SIZE = 50
_STOP_CHECK_S = 0.1
_CONNECT_S = 10


@contextmanager
def processes(count: int | None = None) -> Iterator[Executor]:
    """`count` worker processes, or one for each core. Leaving the block ends them, in mid-job too."""
    if count is None and hasattr(os, "sched_getaffinity"):
        count = len(os.sched_getaffinity(0))
    for name, value in _WORKER_ENVIRONMENT.items():
        os.environ.setdefault(name, value)
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _prepare_worker) as executor:
        try:
            yield executor
        finally:
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()


def _prepare_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the workers too, but the parent ends them
    os.dup2(2, 1)  # what a user's scheduler prints must not get into the results
    Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent
    parent.join()
    os._exit(1)


@contextmanager
def cluster(address: str) -> Iterator[Executor]:
    """The workers of the Dask scheduler at `address`. Raises `InputError` unless they run this relayd."""
    need_extra("dask")
    from distributed import Client
    from distributed.comm.addressing import get_address_host_port

    def installed_version() -> str:  # a local function travels whole, so it runs where relayd is missing
        try:
            return f"relayd {__import__('relayd').__version__}"
        except ImportError:
            return "no relayd"

    try:
        get_address_host_port(address)  # a client that fails on its address takes 20 s to close
        client: Any = Client(address, timeout=_CONNECT_S, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise InputError(f"--dask: no Dask scheduler answers at {shown(address)}: {error}") from None
    with client:
        versions = client.run(installed_version)
        if not versions:
            raise InputError(f"--dask: the cluster has no workers; start some with `dask worker {address}`")
        for worker, version in versions.items():
            if version != f"relayd {relayd.__version__}":
                raise InputError(f"--dask: the worker {worker} has {version}, and needs {relayd.__version__}")
        yield _ProcessPerJob(client.get_executor(pure=False))


class _ProcessPerJob(Executor):
    """Has a cluster's workers run each job in a new process.

    In a worker's own thread, a job would share the global random generators with Dask and with other jobs,
    and no signal could cut it short.
    """

    def __init__(self, workers: Executor) -> None:
        self._workers = workers

    def submit(self, function: Callable[..., Result], /, *arguments: Any, **keywords: Any) -> Future[Result]:
        return self._workers.submit(_run_in_process, pickle.dumps(partial(function, *arguments, **keywords)))


def _run_in_process(job: bytes) -> Any:
    environment = _WORKER_ENVIRONMENT | os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-P", "-c", f"import {__name__} as jobs; jobs._serve_one()"]
    done = subprocess.run(command, input=job, stdout=subprocess.PIPE, env=environment)
    if done.returncode or not done.stdout:
        raise BrokenExecutor(f"a job's process ended with code {done.returncode}")
    return pickle.loads(done.stdout)


def _serve_one() -> None:
    """Run the pickled job on standard input, and write its result to standard output."""
    with open(os.dup(1), "wb") as output:
        os.dup2(2, 1)
        pickle.dump(pickle.load(sys.stdin.buffer)(), output)


def progress_bar() -> Progress:
    """A bar on standard error, with the count of finished jobs and the time that is left."""
    *columns, time_left = Progress.get_default_columns()
    return Progress(*columns, MofNCompleteColumn(), time_left, console=Console(stderr=True))


def completed(
    executor: Executor, jobs: Sequence[Callable[[], Result]], title: str, stop: Event | None = None
) -> Iterator[tuple[int, Result]]:
    """Each job's index and result as it finishes, until all have or `stop` is set.

    What a job raises is raised here, and the death of a worker raises `ChildProcessError`.
    """
    size = max(1, min(_MAX_BATCH_SIZE, len(jobs) // _MIN_BATCHES))
    finished: SimpleQueue[Future[list[Result]]] = SimpleQueue()
    first_indexes = {}
    for first in range(0, len(jobs), size):
        future = executor.submit(_run_batch, jobs[first : first + size])
        future.add_done_callback(finished.put)
        first_indexes[future] = first
    with progress_bar() as progress:
        bar = progress.add_task(title, total=len(jobs))
        while first_indexes and not (stop and stop.is_set() and finished.empty()):
            with suppress(Empty):
                future = finished.get(timeout=_STOP_CHECK_S)
                results = _results(future)
                progress.advance(bar, len(results))
                yield from enumerate(results, first_indexes.pop(future))


def _results(future: Future[list[Result]]) -> list[Result]:
    try:
        return future.result()
    except BrokenExecutor:
        raise ChildProcessError("a worker process died, as when Python crashes or memory runs out") from None
    except CancelledError:
        raise ChildProcessError("the cluster cancelled a job, as it does when its scheduler stops") from None


def _run_batch(jobs: Sequence[Callable[[], Result]]) -> list[Result]:
    return [job() for job in jobs]
