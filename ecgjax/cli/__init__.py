"""The command line. Each command has a module that parses, calls and prints, and imports JAX only to call."""

import logging
import os
import sys
from collections import Counter
from collections.abc import Sequence
from typing import Any, NoReturn

import typer
from typer.core import TyperCommand

from ecgjax.cli import (
    adapt,
    analyze,
    compare,
    configs,
    crossval,
    download,
    embed,
    ensemble,
    evaluate,
    explain,
    export,
    predict,
    review,
    serve,
    sweep,
    train,
)
from ecgjax.errors import EcgjaxError, Stopped, options_as_flags
from ecgjax.terminal import console, log

app = typer.Typer(
    help="Train ECG classifiers, see what they learned, and label your own recordings. For research only.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


class _Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Refuse an option that is given twice, whose first value would otherwise be dropped silently."""
        order: list[Any] = self.make_parser(ctx).parse_args(list(args))[2]
        for given, times in Counter(order).items():
            if times > 1 and not (given.multiple or given.is_flag):
                raise EcgjaxError(f"{given.opts[0]} is given {times} times, and takes one value. Give it once.")
        return super().parse_args(ctx, args)


_COMMANDS = (
    train,
    analyze,
    evaluate,
    crossval,
    sweep,
    compare,
    adapt,
    ensemble,
    embed,
    predict,
    review,
    explain,
    export,
    serve,
    download,
    configs,
)
for command in _COMMANDS:
    app.command(command.__name__.rpartition(".")[2], cls=_Command)(command.command)


class _Terminal(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        console.print(prefix + record.getMessage())


def main(arguments: Sequence[str] | None = None) -> None:
    log.handlers, log.propagate = [_Terminal()], False
    log.setLevel(logging.INFO)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with options_as_flags():
            app(arguments, prog_name="ecgjax")
    except EcgjaxError as error:
        _fail(str(error))
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}." if error.filename else str(error))
    except MemoryError:
        _fail("out of memory. Use fewer records or a smaller batch.")
    except Stopped as stop:
        log.info("%s", stop)
        sys.exit(128 + stop.signal)
    except Exception as error:
        if not _among_hosts():
            raise
        _fail(f"a host stopped or failed ({str(error)[:300]}). Start all hosts again with --resume.", 1)


def _among_hosts() -> bool:
    return "jax" in sys.modules and sys.modules["jax"].distributed.is_initialized()


def _fail(message: str, status: int = 2) -> NoReturn:
    log.error("%s", message)
    if _among_hosts():  # an orderly exit would wait for the other hosts, which are waiting for this one
        os._exit(status)
    sys.exit(status)
