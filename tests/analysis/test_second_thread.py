import itertools
import threading

import pandas as pd
import pytest
from threadpoolctl import threadpool_limits

from ecgjax.analysis.design import Design
from ecgjax.analysis.jax_network import JaxNetwork
from ecgjax.analysis.sampling import batches
from ecgjax.analysis.second_thread import second_thread
from ecgjax.analysis.study import study
from ecgjax.config.reading import analysis_settings
from ecgjax.runs.data import own_data
from ecgjax.workflows.analysis_files import _tables
from tests.kit import QUICK_ANALYSIS

PATIENCE = 60


def test_a_job_runs_beside_the_caller_who_takes_over_the_one_that_still_waits():
    begun, released = threading.Event(), threading.Event()

    def first():
        begun.set()
        return released.wait(PATIENCE), threading.get_ident()

    with second_thread(True) as other:
        get_first, get_second = other.start(first), other.start(threading.get_ident)
        assert begun.wait(PATIENCE)
        assert get_second() == threading.get_ident()
        released.set()
        was_released, thread = get_first()
    assert was_released and thread != threading.get_ident()


def test_the_error_of_a_job_reaches_the_caller():
    begun = threading.Event()
    with pytest.raises(ZeroDivisionError), second_thread(True) as other:
        get = other.start(lambda: (begun.set(), 1 / 0))
        begun.wait(PATIENCE)
        get()


def test_ctrl_c_ends_the_job_in_hand_at_its_next_batch_and_drops_the_rest(trained):
    data, begun, done = own_data(trained, None).test, threading.Event(), []

    def long_job():
        for _ in itertools.chain.from_iterable(batches(data, 1) for _ in range(1000)):
            begun.set()
        done.append("long")

    with pytest.raises(KeyboardInterrupt), second_thread(True) as other:
        other.start(long_job)
        other.start(lambda: done.append("next"))
        begun.wait(PATIENCE)
        raise KeyboardInterrupt
    assert begun.is_set() and not done
    assert sum(batch.real.sum() for batch in batches(data, 7)) == len(data)


@pytest.mark.slow
def test_two_threads_give_the_very_tables_of_one(trained, monkeypatch):
    network, data = JaxNetwork.of_run(trained), own_data(trained, None).test
    activations, threads, tables = network.activations, [], []
    monkeypatch.setattr(
        network, "activations", lambda *given: (threads[-1].add(threading.get_ident()), activations(*given))[1]
    )
    for network.thread_safe in (True, False):
        threads.append(set())
        with threadpool_limits(1, "blas"):
            tables.append(_tables(study(network, Design(network, data, analysis_settings(QUICK_ANALYSIS), 0))))
    assert [len(each) for each in threads] == [2, 1]
    assert tables[0].keys() == tables[1].keys()
    for name, table in tables[0].items():
        pd.testing.assert_frame_equal(table, tables[1][name], check_exact=True)
