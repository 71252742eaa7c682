"""Run a stream of tasks here, or on Dask's workers."""

import collections
import contextlib
import itertools
import logging
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from pvfast.runtime import batch, extras

Tasks = Iterable[tuple[int, Callable[[], Any]]]

_LOOPBACK = "127.0.0.1"
_AT_ONCE = 4  # Tasks here. Each shares its kernels among the cores, and holds a chunk in memory.
_CONNECT_TIMEOUT = 10  # s


@contextlib.contextmanager
def connect(scheduler: str | None, workers: int | None) -> Iterator[Any]:
    """Yield a client of a running cluster, or of a new one on loopback; None if neither is asked for."""
    if scheduler and workers:
        raise ValueError("give --scheduler or --workers, not both")
    if not (scheduler or workers):
        yield None
        return
    distributed = extras.require("distributed", "running on a cluster")
    with contextlib.ExitStack() as stack:
        address: Any = scheduler
        if workers:
            cluster = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host=_LOOPBACK,
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
                worker_dashboard_address=None,
                silence_logs=logging.ERROR,
            )
            address = stack.enter_context(cluster)
        yield stack.enter_context(distributed.Client(address, timeout=_CONNECT_TIMEOUT))


def _quietly(task: Callable[[], Any]) -> Any:
    warnings.filterwarnings("ignore", category=UserWarning)  # The client has given them.
    with batch.single_threaded():
        return task()


def _here(tasks: Iterator[tuple[int, Callable[[], Any]]]) -> Iterator[tuple[int, Any]]:
    """Run a few tasks ahead on other threads, while the caller reads the next and writes the last."""
    ahead = min(batch.get_num_threads(), _AT_ONCE)
    for number, task in itertools.islice(tasks, 1 if ahead > 1 else None):  # Any error shows at once.
        yield number, task()
    with ThreadPoolExecutor(ahead, "pvfast-task") as pool:
        running: collections.deque[tuple[int, Any]] = collections.deque()
        for number, task in tasks:
            running.append((number, pool.submit(task)))
            if len(running) > ahead:
                yield running[0][0], running.popleft()[1].result()
        yield from ((number, future.result()) for number, future in running)


def completed(tasks: Tasks, client: Any) -> Iterator[tuple[int, Any]]:
    """Yield each task's number and result as it ends. Only a few are under way at a time."""
    if client is None:
        yield from _here(iter(tasks))
        return
    distributed = extras.require("distributed", "running on a cluster")
    remaining, numbers, running = iter(tasks), dict[Any, int](), distributed.as_completed()
    while True:
        room = 2 * max(1, sum(client.nthreads().values())) - len(numbers)
        for number, task in itertools.islice(remaining, max(room, 0)):
            with warnings.catch_warnings(action="ignore"):  # A task carries its chunk, so it is large.
                future = client.submit(_quietly, task, pure=False)
            numbers[future.key] = number
            running.add(future)
        if not numbers:
            return
        future = next(running)
        yield numbers.pop(future.key), future.result()
        future.release()
