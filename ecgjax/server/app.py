"""The routes, the guard and the answers to errors, as one application."""

from importlib import metadata
from typing import Any

from fastapi import Depends, FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.security import HTTPBearer
from starlette.requests import ClientDisconnect
from starlette.routing import Route

from ecgjax.errors import EcgjaxError
from ecgjax.io.leads import NoLead
from ecgjax.io.recording import NoRate
from ecgjax.server.bodies import first_mistake
from ecgjax.server.failures import Refusal, disk_error
from ecgjax.server.guard import Guard
from ecgjax.server.jobs import ChooseLead
from ecgjax.server.routes import Service, router


def application(service: Service, token: str | None) -> FastAPI:
    app = FastAPI(
        title="ecgjax",
        summary="Label ECG files and live streams. For research only; not a medical device.",
        version=metadata.version("ecgjax"),
        # Both pages would load their scripts from the internet.
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
        # This only describes the token. The guard checks it.
        dependencies=[Depends(HTTPBearer(auto_error=False))] if token else [],
    )
    app.state.service = service
    app.include_router(router)
    app.add_exception_handler(405, _wrong_method)
    return guarded(app, token)


def guarded(app: FastAPI, token: str | None) -> FastAPI:
    """Put an application behind the guard, and let it answer bad input with its cause."""
    app.add_middleware(Guard, token=token)
    for kind in (EcgjaxError, OSError, RequestValidationError, ClientDisconnect):
        app.add_exception_handler(kind, _problem)
    return app


async def _wrong_method(request: Request, error: Exception) -> JSONResponse:
    """Starlette would name the methods of only the first route with this path."""
    path = request.scope["path"]
    routes = [route for route in router.routes if isinstance(route, Route) and route.path_regex.match(path)]
    methods = {method for route in routes for method in route.methods or ()} or {"GET"}
    allowed = ", ".join(sorted(methods | {"HEAD"} if "GET" in methods else methods))
    return JSONResponse({"detail": f"this path takes {allowed}."}, 405, {"Allow": allowed})


async def _problem(request: Request, error: Exception) -> JSONResponse:
    if isinstance(error, RequestValidationError):
        return JSONResponse({"detail": first_mistake(error.errors())}, 422)
    if isinstance(error, ClientDisconnect):
        return JSONResponse({"detail": "the request broke off."}, 400)
    error = disk_error(error) or error
    if isinstance(error, OSError):
        return JSONResponse({"detail": f"the service cannot use its disk: {error.strerror}. Try again later."}, 507)
    problem: dict[str, Any] = {"detail": str(error)}
    if isinstance(error, NoRate | NoLead):
        problem["needs"] = "fs" if isinstance(error, NoRate) else "lead"
    if isinstance(error, ChooseLead):
        problem["leads"] = error.leads
    return JSONResponse(problem, error.status if isinstance(error, Refusal) else 422)
