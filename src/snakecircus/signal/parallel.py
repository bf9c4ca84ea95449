"""Threads whose results do not depend on how many there are."""

import ctypes
import platform
import threading
import weakref
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, lru_cache, partial
from types import MethodType
from typing import TypeVar, cast

from snakecircus.signal.progress import track

Item = TypeVar("Item")
Value = TypeVar("Value")


def ordered_map(
    function: Callable[[Item], Value], items: Sequence[Item], threads: int, label: str | None = None
) -> Iterator[Value]:
    """Yields `function(item)` in order, holding only a few results at a time. A `label` shows progress."""
    _keep_freed_memory()
    values = _run_ahead(function, items, threads) if threads > 1 else map(function, items)
    return track(values, len(items), label) if label else values


def begun(tasks: Sequence[Callable[[], Value]], threads: int) -> list[Callable[[], Value]]:
    """The same tasks, on which the other threads start at once, from the last. The caller is free meanwhile.

    Calling one gives its value, and does the work only if no other thread has taken it.
    """
    if threads < 2:
        return list(tasks)

    def value_of(task: Callable[[], Value], future: Future[Value]) -> Value:
        return task() if future.cancel() else future.result()

    pool = ThreadPoolExecutor(threads - 1)
    waiting = [partial(value_of, task, pool.submit(task)) for task in reversed(tasks)]
    pool.shutdown(wait=False)
    return [*reversed(waiting)]


def shared_cache(method: Callable[[Item], Value], size: int) -> Callable[[Item], Value]:
    """Keeps a method's last `size` values. A thread waits only for the one that it needs, if another is working it out.

    The method's object may store this. It is held weakly, or it and its values would stay until garbage is collected.
    """
    function, owner = cast(MethodType, method).__func__, weakref.proxy(cast(MethodType, method).__self__)
    slots: Callable[[Item], tuple[threading.Lock, list[Value]]] = lru_cache(size)(lambda _: (threading.Lock(), []))
    finding = threading.Lock()

    def value_of(key: Item) -> Value:
        with finding:
            making, made = slots(key)
        with making:
            if not made:
                made.append(function(owner, key))
        return made[0]

    return value_of


def _run_ahead(function: Callable[[Item], Value], items: Sequence[Item], threads: int) -> Iterator[Value]:
    with ThreadPoolExecutor(threads) as pool:
        pending: deque[Future[Value]] = deque()
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def release_memory() -> None:
    """Hands freed memory back to the system. Each thread keeps its own, which other threads cannot use."""
    if _has_glibc():
        ctypes.CDLL(None).malloc_trim(0)


@cache
def _has_glibc() -> bool:
    return platform.libc_ver()[0] == "glibc"


@cache
def _keep_freed_memory() -> None:
    """glibc hands each chunk's arrays back to the system, and faulting them in again costs as much as whitening."""
    if _has_glibc():
        trim_threshold, top_pad, mmap_threshold = -1, -2, -3
        for option, megabytes in ((trim_threshold, 128), (top_pad, 64), (mmap_threshold, 32)):
            ctypes.CDLL(None).mallopt(option, megabytes << 20)
