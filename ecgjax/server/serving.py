"""Start the service, and end it."""

import asyncio
import gc
import os
import re
import signal
import socket
import tempfile
from collections.abc import Coroutine, Sequence
from pathlib import Path

import platformdirs
import uvicorn
from fastapi import FastAPI

from ecgjax.errors import EcgjaxError, Stopped, options_as_flags
from ecgjax.processes import end_workers
from ecgjax.server.app import application
from ecgjax.server.guard import TOKEN_VARIABLE, is_loopback
from ecgjax.server.routes import Service
from ecgjax.server.served_model import ServedModel
from ecgjax.server.store import Store
from ecgjax.server.streams import Streams
from ecgjax.server.uploads import Uploads
from ecgjax.terminal import log

_SHORTEST_TOKEN = 16
_MAKE_TOKEN = f"""export {TOKEN_VARIABLE}=$(python -c "import secrets; print(secrets.token_urlsafe())")"""


def serve(run: str | None, plugins: Sequence[str], host: str, port: int, folder: Path | None) -> None:
    """Answer requests until a signal comes, and then raise `Stopped`."""
    token, received = _token(host), noted_signals()
    with listening(host, port) as listener:
        store = Store((folder or platformdirs.user_state_path("ecgjax") / "service").absolute())
        with store.scratch_folder() as scratch:
            tempfile.tempdir = str(scratch)  # where an upload lies while it comes in
            with options_as_flags(False):  # an answer names query parameters
                asyncio.run(_answer(listener, ServedModel(run, plugins), store, scratch, token))
    raise Stopped(f"Stopped. Open streams are kept in {store.root}.", received[0])


async def _answer(listener: socket.socket, model: ServedModel, store: Store, scratch: Path, token: str | None) -> None:
    service = Service(model, Uploads(model, scratch), Streams(store, model, scratch), needs_token=token is not None)
    await answer_requests(application(service, token), listener, _work(service, url_of(listener), store))


def noted_signals() -> list[int]:
    """A list that gets each signal to stop, which then no longer ends the process.

    uvicorn handles a signal, and raises it again when it has finished. The caller may still have work to do then.
    """
    received: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: received.append(number))
    return received


async def answer_requests(app: FastAPI, listener: socket.socket, beside: Coroutine[None, None, None]) -> None:
    """Serve until a signal comes, or until the work `beside` the requests fails."""
    config = uvicorn.Config(
        app,
        lifespan="off",
        ws="none",
        proxy_headers=False,
        log_level="error",
        access_log=False,  # the path of a stream or a review is its key
        timeout_keep_alive=75,
        timeout_graceful_shutdown=5,
    )
    server, work = uvicorn.Server(config), asyncio.create_task(beside)
    work.add_done_callback(lambda _: setattr(server, "should_exit", True))
    try:
        await server.serve([listener])
        if work.done():
            work.result()
    finally:
        work.cancel()
        end_workers()
        if unanswered := server.server_state.tasks:  # they are cancelled, and have yet to say so
            await asyncio.wait(unanswered, timeout=2)


async def _work(service: Service, url: str, store: Store) -> None:
    print(f"Starting at {url}", flush=True)
    await service.model.start()
    gc.freeze()  # else each full collection walks the libraries' objects, and holds up every request
    log.info("Streams are kept in %s. For research only; not a medical device.", store.root)
    print(f"Ready: open {url} in a browser. Ctrl-C stops it.", flush=True)
    await asyncio.gather(service.streams.run(), service.model.replace_dead_workers())


def _token(host: str) -> str | None:
    token = os.environ.get(TOKEN_VARIABLE) or None
    if token is None and not is_loopback(host):
        raise EcgjaxError(f"--host {host} lets other machines in, and so needs a token. Make one: {_MAKE_TOKEN}")
    if token is not None and not re.fullmatch(f"[!-~]{{{_SHORTEST_TOKEN},}}", token):
        raise EcgjaxError(f"{TOKEN_VARIABLE} needs {_SHORTEST_TOKEN} or more ASCII letters or signs: {_MAKE_TOKEN}")
    return token


def listening(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise EcgjaxError(f"cannot listen on {host}, port {port}: {error.strerror}. Check --host and --port.") from None
    # Connections inherit this. Without it, an answer's body waits some 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
