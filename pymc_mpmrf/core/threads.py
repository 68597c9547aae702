"""The threads, or the cluster, that run the kernels."""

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
    """BLAS's own threads would compete with ours."""
    return _thread_pools().limit(limits=1, user_api="blas")


def threaded(
    function: Callable[[Task], Result], tasks: Iterable[Task], title: str = _ON_THE_DRAWS
) -> Iterator[Result]:
    """``map`` on a pool of threads, with a bar. An interrupt drops the tasks not yet started."""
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
    """``map`` over the rows on threads, in batches: a task per row would cost more than the row."""
    batches = np.array_split(np.arange(count), min(count, 16 * cores()))
    return chain.from_iterable(threaded(lambda rows: [*map(function, rows.tolist())], batches))


@contextmanager
def on_cluster(client: Any) -> Iterator[None]:
    """Within this, `over_draws` uses the workers of this dask.distributed client, if any."""
    token = _client.set(client)
    try:
        yield
    finally:
        _client.reset(token)


def over_draws(
    function: Callable[[Task], Result], tasks: Iterable[Task], title: str = _ON_THE_DRAWS
) -> Iterator[Result]:
    """``map`` over chunks of draws, on any cluster and otherwise on threads."""
    client, tasks = _client.get(), list(tasks)
    if client is None or len(tasks) < 2:
        return threaded(function, tasks, title)
    return iter(client.gather(client.map(function, tasks, pure=False)))
