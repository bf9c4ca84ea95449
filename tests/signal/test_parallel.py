"""Work that is shared among threads."""

import threading
import weakref
from functools import partial

import numpy as np
import pytest

from snakecircus.signal.parallel import begun, shared_cache


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_each_begun_task_runs_once_and_keeps_its_place(threads):
    done = []

    def square(number):
        done.append(number)
        return number**2

    values = [task() for task in begun([partial(square, number) for number in range(200)], threads)]
    assert values == [number**2 for number in range(200)]
    assert sorted(done) == list(range(200))


def test_the_caller_takes_the_first_task_while_another_thread_is_busy_with_the_last():
    started, finish = threading.Event(), threading.Event()

    def busy():
        started.set()
        finish.wait(60)
        return threading.get_ident()

    first, last = begun([threading.get_ident, busy], 2)
    assert started.wait(60)
    assert first() == threading.get_ident()
    finish.set()
    assert last() != threading.get_ident()


@pytest.mark.parametrize("threads", [1, 2])
def test_a_begun_task_s_fault_reaches_the_caller(threads):
    (task,) = begun([lambda: 1 / 0], threads)
    with pytest.raises(ZeroDivisionError):
        task()


def test_cached_values_go_with_their_owner_and_need_no_garbage_collection():
    class Owner:
        def __init__(self):
            self.cached = shared_cache(self.made, 2)

        def made(self, number):
            return np.full(3, number)

    owner = Owner()
    value = weakref.ref(owner.cached(7))
    assert owner.cached(7) is value() and value().tolist() == [7, 7, 7]
    del owner
    assert value() is None
