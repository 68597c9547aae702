"""Running tasks in parallel, on a pool of threads or on a dask cluster."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import chain
from typing import Any, TypeVar

import numba
import numpy as np
from threadpoolctl import ThreadpoolController

from .progress import progress

Task = TypeVar("Task")
Result = TypeVar("Result")
_ON_THE_DRAWS = "Working on the draws"
# Other threads do not inherit it, so a task's own tasks stay where that task runs.
_client: ContextVar[Any] = ContextVar("client", default=None)


def cores() -> int:
    """How many threads to use: NUMBA_NUM_THREADS, which defaults to the usable cores."""
    return int(os.environ.get("NUMBA_NUM_THREADS", numba.config.NUMBA_DEFAULT_NUM_THREADS))


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[object]:
    """A context that limits BLAS to one thread, so that it does not compete with the pool."""
    return _thread_pools().limit(limits=1, user_api="blas")


def threaded(
    function: Callable[[Task], Result], tasks: Iterable[Task], title: str = _ON_THE_DRAWS
) -> Iterator[Result]:
    """``map`` on a thread pool, with a progress bar. An interrupt drops the tasks not started."""
    tasks = list(tasks)
    with one_blas_thread(), ExitStack() as stack:
        show = stack.enter_context(progress(title, len(tasks) if len(tasks) > 1 else None, True))
        results: Iterable[Result] = map(function, tasks)
        if len(tasks) > 1 and cores() > 1:
            pool = ThreadPoolExecutor(cores())
            stack.callback(pool.shutdown, cancel_futures=True)
            results = pool.map(function, tasks)
        for done, result in enumerate(results, 1):
            show(done)
            yield result


def for_rows(function: Callable[[int], Result], count: int) -> Iterator[Result]:
    """Map a function over ``range(count)`` on threads, in batches since one row is too cheap."""
    batches = np.array_split(np.arange(count), min(count, 16 * cores()))
    return chain.from_iterable(threaded(lambda rows: [*map(function, rows.tolist())], batches))


@contextmanager
def on_cluster(client: Any) -> Iterator[None]:
    """A context in which `over_draws` runs on this dask.distributed client, unless it is None."""
    token = _client.set(client)
    try:
        yield
    finally:
        _client.reset(token)


def over_draws(
    function: Callable[[Task], Result], tasks: Iterable[Task], title: str = _ON_THE_DRAWS
) -> Iterator[Result]:
    """``map`` over chunks of draws, on the cluster that `on_cluster` set or else on threads."""
    client, tasks = _client.get(), list(tasks)
    if client is None or len(tasks) < 2:
        return threaded(function, tasks, title)
    return iter(client.gather(client.map(function, tasks, pure=False)))
