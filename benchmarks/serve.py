"""The service under load on loopback. The senders run in this process, and so take a fraction of the same cores."""

import asyncio
import json
import random
import tempfile
import time
from argparse import Namespace
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

import aiohttp
import numpy as np
import requests

import ecgjax
from benchmarks.processes import write_holter
from benchmarks.service import Service
from benchmarks.timing import alternate, heading, row, spread
from ecgjax.workflows.predictor import Predictor

_FS, _SECONDS = 360, 90
# Until then a stream is shorter than the signal that a label is made from, and so cheaper.
_WARM_SECONDS = 30


@dataclass
class Load:
    """In seconds: how far the labels were behind the heart, and how long a piece took to be acknowledged."""

    lags: list[float] = field(default_factory=list)
    acknowledgements: list[float] = field(default_factory=list)


def run(options: Namespace) -> None:
    with tempfile.TemporaryDirectory() as name, Service(Path(name)) as service:
        day = write_holter(Path(name), 24)
        x = ecgjax.read_recording(day).signal[:, 0].astype(float).round(3)
        _short_upload(service, write_holter(Path(name), 30 / 3600), options.rounds)
        _age(service, x, options.rounds)
        heading("streams", "lag, s: median", "99%", "most", "acknowledged, ms: 99%", "MiB, at 30 s and at the end", "")
        for streams in options.streams or (100, 300, 400, 500):
            _under_load(service, x, streams)
        _under_load(service, x, 100, beside=lambda: _upload(service, day))


def _upload(service: Service, record: Path) -> None:
    files = [("files", (path.name, path.read_bytes())) for path in map(record.with_suffix, (".hea", ".dat"))]
    requests.post(f"{service.url}/v1/predict", files=files).raise_for_status()


def _short_upload(service: Service, record: Path, rounds: int) -> None:
    predictor = Predictor(None)
    sides = {"service": lambda: _upload(service, record), "local": lambda: predictor(record, None, None, None, "")}
    alternate(sides, 2)
    times = alternate(sides, 10 * rounds)
    heading("a 30-second upload, ms", "predict with its model compiled, ms", "ratio")
    row(spread(1000 * times["service"]), spread(1000 * times["local"]), spread(times["service"] / times["local"]))


def _age(service: Service, x: np.ndarray, rounds: int) -> None:
    """The service's processor time for a second of signal and its labels, in a young and in an old stream."""
    session, costs, lengths = requests.Session(), {}, {}

    def send(stream: str, samples: int) -> None:
        start, lengths[stream] = lengths[stream], lengths[stream] + samples
        session.put(f"{stream}/samples/{start}", json=x[start : start + samples].tolist()).raise_for_status()
        session.get(f"{stream}?since={lengths[stream] - 5 * _FS}").raise_for_status()

    def processor_seconds() -> float:
        return sum(sum(process.cpu_times()[:2]) for process in service.processes())

    for minutes in (5, 570):
        stream = f"{service.url}/v1/streams/" + session.post(f"{service.url}/v1/streams", json={"fs": _FS}).json()["id"]
        costs[stream], lengths[stream] = [], 0
        for _ in range(minutes // 5):
            send(stream, 300 * _FS)
    for _ in range(rounds):
        for stream, own in costs.items():
            before = processor_seconds()
            for _ in range(20):
                send(stream, _FS)
            own.append(1000 * (processor_seconds() - before) / 20)
    young, old = map(np.array, costs.values())
    heading("a lone stream's second in its first hour, ms of processor", "in its tenth", "ratio")
    row(spread(young), spread(old), spread(old / young))


def _under_load(service: Service, x: np.ndarray, streams: int, beside: Callable[[], None] | None = None) -> None:
    def memory() -> str:
        return f"{sum(process.memory_info().rss for process in service.processes()) / 2**20:.0f}"

    with ThreadPoolExecutor(1) as thread:
        sending, note = thread.submit(asyncio.run, _send_all(service.url, x, streams)), ""
        time.sleep(_WARM_SECONDS)
        early, started = memory(), time.perf_counter()
        if beside:
            beside()
            note = f"beside a 24-hour upload, which took {time.perf_counter() - started:.0f} s"
        load = sending.result()
    lags = (f"{lag:.1f}" for lag in np.quantile(load.lags, [0.5, 0.99, 1]))
    row(streams, *lags, f"{1000 * np.quantile(load.acknowledgements, 0.99):.0f}", f"{early}, {memory()}", note)


async def _send_all(url: str, x: np.ndarray, streams: int) -> Load:
    """Forty-eight stretches of signal, from as many records, take turns."""
    load = Load()
    stretches = [part[: _SECONDS * _FS].reshape(-1, _FS).tolist() for part in np.array_split(x, 48)]
    pieces = [[json.dumps(piece).encode() for piece in stretch] for stretch in stretches]
    async with aiohttp.ClientSession(url, connector=aiohttp.TCPConnector(limit=0), raise_for_status=True) as session:
        await asyncio.gather(*(_send(session, pieces[i % 48], random.Random(i), load) for i in range(streams)))
    return load


async def _send(session: aiohttp.ClientSession, pieces: list[bytes], chance: random.Random, load: Load) -> None:
    """One stream. It posts each second's samples at that second's end, and reads its labels every ten seconds or so."""

    async def ask(method: str, path: str, body: bytes | None = None) -> dict:
        async with session.request(method, f"/v1/streams{path}", data=body) as answer:
            return await answer.json(content_type=None)

    async def watch() -> None:
        since = 0
        while True:
            await asyncio.sleep(chance.uniform(5, 15))
            since = (await ask("GET", f"/{stream}?since={since}"))["labelled_to"]
            if (now := time.perf_counter() - began) > _WARM_SECONDS:
                load.lags.append(now - since / _FS)

    await asyncio.sleep(2 * chance.random())
    stream = (await ask("POST", "", json.dumps({"fs": _FS}).encode()))["id"]
    began, watching = time.perf_counter(), asyncio.create_task(watch())
    for second, piece in enumerate(pieces):
        due = began + second + 1
        await asyncio.sleep(due - time.perf_counter())
        await ask("PUT", f"/{stream}/samples/{second * _FS}", piece)
        load.acknowledgements.append(time.perf_counter() - due)
    if not watching.cancel():
        watching.result()
    await ask("DELETE", f"/{stream}")
