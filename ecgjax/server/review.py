"""The routes of `ecgjax review`, behind the service's guard."""

import asyncio
import secrets
import webbrowser
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated, Any, TypeVar

from fastapi import APIRouter, FastAPI, Request
from fastapi.responses import HTMLResponse, PlainTextResponse
from pydantic import BaseModel, Field, TypeAdapter

from ecgjax.errors import EcgjaxError, Stopped
from ecgjax.io.corrections import read_corrections
from ecgjax.server.app import guarded
from ecgjax.server.bodies import read_json
from ecgjax.server.serving import answer_requests, listening, noted_signals, url_of
from ecgjax.terminal import log
from ecgjax.workflows.review import ReviewSession

Result = TypeVar("Result")
Seconds = Annotated[float, Field(allow_inf_nan=False, ge=-1e9, le=1e9)]
# The results are written once the reviewer has paused for so long. The corrections never wait.
_PAUSE_SECONDS = 3


class View(BaseModel):
    """What the page shows: the place that the reviewer `picked`, or else a question that was not `skipped`."""

    picked: Seconds | None = None
    skipped: list[Seconds] = []


class Answer(View):
    time_s: Seconds
    label: str = Field(max_length=16)
    end_s: Seconds | None = None


_VIEW, _ANSWER = TypeAdapter(View), TypeAdapter(Answer)


class _Review:
    """One thread changes the session, and others draw and write what it was at some moment."""

    def __init__(self, session: ReviewSession) -> None:
        self.session, self._changed = session, asyncio.Event()
        self._in_turn, self._drawing = ThreadPoolExecutor(1), ThreadPoolExecutor(1)

    async def change(self, work: Callable[[], str], view: View) -> dict[str, Any]:
        def answer() -> dict[str, Any]:
            return {"said": work(), "panel": self.session.panel(view.picked, view.skipped)}

        try:
            return await asyncio.wrap_future(self._in_turn.submit(answer))
        finally:
            self._changed.set()

    async def page(self) -> str:
        return await asyncio.wrap_future(self._in_turn.submit(self.session.page))

    async def report(self) -> dict[str, Any]:
        return await asyncio.wrap_future(self._drawing.submit(self.session.report))

    async def save_in_pauses(self) -> None:
        while await self._changed.wait():
            self._changed.clear()
            await asyncio.sleep(_PAUSE_SECONDS)
            if not self._changed.is_set():
                try:
                    await asyncio.to_thread(self.session.save)
                except EcgjaxError as error:
                    log.error("The corrections are kept, but the other results are not up to date: %s", error)


def _routes(review: _Review, key: str) -> APIRouter:
    """The page holds a patient's ECG, so each path starts with a key that other users of the machine cannot guess."""
    router, session = APIRouter(prefix=f"/{key}"), review.session

    async def body(request: Request, kind: TypeAdapter[Result]) -> Result:
        return await read_json(request, kind, 1 << 20, "Reload the page.")

    @router.get("/", response_class=HTMLResponse)
    async def page() -> str:
        return await review.page()

    @router.post("/panel")
    async def panel(request: Request) -> dict[str, Any]:
        return await review.change(str, await body(request, _VIEW))

    @router.post("/answer")
    async def answer(request: Request) -> dict[str, Any]:
        given = await body(request, _ANSWER)
        (correction,) = read_corrections({(given.time_s, given.end_s): given.label}, "The answer")
        return await review.change(lambda: session.answer(correction), given)

    @router.post("/undo")
    async def undo(request: Request) -> dict[str, Any]:
        return await review.change(session.undo, await body(request, _VIEW))

    @router.post("/report")
    async def report() -> dict[str, Any]:
        return await review.report()

    return router


def serve_review(start: Callable[[], ReviewSession], port: int, opens_browser: bool) -> None:
    """Serve the session that `start` gives until a signal comes. Then write its results, and raise `Stopped`."""
    with listening("127.0.0.1", port) as listener:
        session, key = start(), secrets.token_urlsafe(16)
        session.save()
        session.panel(None, ())  # compiles, so that the first answer is as quick as the others
        review, url, received = _Review(session), f"{url_of(listener)}/{key}/", noted_signals()
        app = FastAPI(openapi_url=None, redirect_slashes=False)
        app.include_router(_routes(review, key))
        app.get("/", response_class=PlainTextResponse)(lambda: "Open the whole address that ecgjax review printed.")

        async def work() -> None:
            print(f"Ready: open {url} in a browser. Ctrl-C ends the review.", flush=True)
            if opens_browser:
                asyncio.get_running_loop().run_in_executor(None, webbrowser.open, url)
            await review.save_in_pauses()

        asyncio.run(answer_requests(guarded(app, None), listener, work()))
    session.save()
    raise Stopped(f"Stopped. The corrections and the results are in {session.file.folder}.", received[0])
