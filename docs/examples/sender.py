"""Replay a recording over a bad link, and compare the service's labels with those of a local run.

Every five seconds it asks what is missing, and sends that again. Try: python sender.py 100.hea --loss 0.3
"""

import argparse
import itertools
import math
import os
import random
import time

import numpy as np
import requests

import ecgjax


def replay(url: str, x: np.ndarray, fs: float, loss: float, speed: float = 1, mend: bool = True, seed: int = 0) -> dict:
    """Send the samples `x` a second at a time, close the stream, and return its answer."""
    session, chance, size, under_way, since = requests.Session(), random.Random(seed), round(fs), [], 0
    session.headers["Authorization"] = f"Bearer {os.environ.get('ECGJAX_TOKEN')}"

    def ask(method: str, path: str, body: object = None) -> dict:
        answer = session.request(method, f"{url}/v1/streams{path}", json=body, timeout=600)
        if not answer.ok:
            raise SystemExit(answer.text)
        return answer.json()

    def send(now: int, start: int, stop: int) -> None:
        """The link. It repeats a tenth of the pieces, drops the fraction `loss`, and delays the rest by up to 3 s."""
        for first in range(start, stop, size):
            for _ in range(2 if chance.random() < 0.1 else 1):
                if chance.random() >= loss:
                    under_way.append((now + chance.randint(0, 3), first))

    stream = ask("POST", "", {"fs": fs})["id"]
    print(f"Watch it at {url}/#{stream}", flush=True)
    for now in itertools.count():
        time.sleep(1 / speed)
        recorded = min((now + 1) * size, len(x))
        send(now, now * size, recorded)
        for _, first in filter(lambda piece: piece[0] == now, under_way):
            piece = [None if math.isnan(value) else value for value in x[first : first + size].tolist()]
            ask("PUT", f"/{stream}/samples/{first}", piece)
        under_way[:] = [piece for piece in under_way if piece[0] > now]
        if mend and now % 5 == 0:
            state = ask("GET", f"/{stream}?since={since}")
            missing = [*state["missing"], (state["length"], recorded)]
            since = missing[0][0]  # all before this has come
            for start, stop in missing:
                send(now + 1, start, stop)
        if since == len(x) or (not mend and recorded == len(x) and not under_way):
            return ask("POST", f"/{stream}/close?length={len(x)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", help="its first lead is sent")
    parser.add_argument("--url", default="http://127.0.0.1:8000")
    parser.add_argument("--run", help="the run that the service has")
    parser.add_argument("--loss", type=float, default=0.1)
    parser.add_argument("--speed", type=float, default=1.0)
    options = parser.parse_args()
    recording = ecgjax.read_recording(options.file)
    remote = replay(options.url, recording.signal[:, 0], recording.fs, options.loss, options.speed)["beats"]
    local = ecgjax.predict(options.file, run=options.run, lead=recording.leads[0]).table
    same = [[row["sample"], row["label"]] for row in remote] == local[["sample", "label"]].to_numpy().tolist()
    print(f"{len(remote)} labels, {'the same as' if same else 'NOT the same as'} those of a local run.")
