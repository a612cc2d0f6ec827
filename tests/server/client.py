"""A client of the service, and what the tests send with it."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import requests

from ecgjax import Recording
from ecgjax.datasets.simulated import simulate

FS = 360
X = np.float32(simulate(1, 70)[0].signal[:, 0])


class Client(requests.Session):
    def __init__(self, url):
        super().__init__()
        self.url = url

    def request(self, method, path, **options):
        return super().request(method, self.url + path, timeout=120, **options)

    def ok(self, method, path, **options):
        answer = self.request(method, path, **options)
        assert answer.status_code == 200, answer.text
        return answer.json()

    def open(self, fs=FS):
        """The path of a new stream."""
        return "/v1/streams/" + self.ok("POST", "/v1/streams", json={"fs": fs})["id"]

    def add(self, stream, x, start=0, stop=None):
        piece = x[start:stop]
        return self.ok("PUT", f"{stream}/samples/{start}", json=np.where(np.isnan(piece), None, piece).tolist())

    def upload(self, *files, **query):
        """Each file is a path, or a name and its content."""
        named = [(file.name, file.read_bytes()) if isinstance(file, Path) else file for file in files]
        return self.post("/v1/predict", files=[("files", file) for file in named], params=query)

    def when(self, stream, holds):
        """The stream's state, once `holds` is true of it."""
        return wait_for(lambda: state if holds(state := self.ok("GET", stream)) else None)


def wait_for(look, seconds=90):
    end = time.monotonic() + seconds
    while not (found := look()):
        assert time.monotonic() < end, "waited in vain"
        time.sleep(0.1)
    return found


def awaited(coroutine):
    """In a thread of its own, since Playwright keeps an event loop running in this one."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(asyncio.run, coroutine).result()


def as_text(x):
    return "\n".join(map(repr, x.tolist()))


def locally(predictor, x, fs=FS):
    return predictor(Recording(x.reshape(len(x), -1), float(fs), predictor.run.manifest.leads), None, None, None, "")


def assert_same(answer, local):
    """The service's answer has the rows and the summary of a local prediction."""
    assert len(local.table)
    pd.testing.assert_frame_equal(pd.DataFrame(answer["beats"]), local.table, check_dtype=False, rtol=0, atol=1e-5)
    assert {**answer["summary"], "source": "", "statements": ""} == {**local.summary, "source": "", "statements": ""}
    statements = (pd.DataFrame(summary.get("statements")) for summary in (answer["summary"], local.summary))
    pd.testing.assert_frame_equal(*statements, rtol=0, atol=1e-5)


def assert_refused(answer, status, cause):
    assert (answer.status_code, cause in answer.json()["detail"]) == (status, True), answer.text
