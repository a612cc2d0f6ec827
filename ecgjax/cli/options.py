"""Arguments that several commands take. A path stays text until `local_path` has seen it as it was typed."""

import tomllib
from importlib.util import find_spec
from typing import Annotated, Any

import typer

from ecgjax.errors import EcgjaxError
from ecgjax.io.paths import PathLike

ConfigName = Annotated[str, typer.Argument(metavar="CONFIG", help="A TOML file, or the name of a shipped config.")]
RunFolder = Annotated[str, typer.Argument(metavar="RUN", help="A folder that train wrote.")]
NewRun = Annotated[str | None, typer.Option("--out", metavar="RUN", help="The new run's folder. Default: in runs/.")]
Files = Annotated[list[str], typer.Argument(metavar="FILE...", help="WFDB, EDF, DICOM, CSV and more; or folders.")]
ModelRun = Annotated[str | None, typer.Option("--run", metavar="RUN", help="A run of your own. Default: raw-signal.")]
Data = Annotated[
    str | None,
    typer.Option(metavar="PATH", help="The data set. Default: $ECGJAX_DATA/NAME, then the cache."),
]
Lead = Annotated[str | None, typer.Option(metavar="NAME", help="The lead to read. Default: the model's own.")]
Rate = Annotated[float | None, typer.Option(metavar="HZ", help="The sampling rate, where a file gives none.")]
Unit = Annotated[
    str | None, typer.Option("--unit", metavar="UNIT", help="Where a file gives none: mV, uV, V, or the mV of a count.")
]
GivenBeats = Annotated[
    str | None,
    typer.Option(metavar="ENDING", help="Your own beats: a WFDB ending such as atr, or a CSV file."),
]
Covariate = Annotated[
    list[str] | None, typer.Option(metavar="NAME=VALUE", help="For a run that takes covariates. May be repeated.")
]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a setting. May be repeated.")
]
Plugins = Annotated[
    list[str] | None,
    typer.Option("--plugin", metavar="FILE", help="A Python file that registers your own code. May be repeated."),
]


def load_plugins(files: list[str] | None) -> None:
    from ecgjax.config.plugins import load_plugin

    for file in files or ():
        load_plugin(file)


def require_service(command: str) -> None:
    for library in ("fastapi", "uvicorn", "python_multipart"):
        if find_spec(library) is None:
            raise EcgjaxError(f'{command} needs {library}. Install it from ecgjax\'s folder: pip install ".[serve]"')


def check_config(config: PathLike, changes: dict[str, Any], data: str | None = None) -> None:
    """Report a mistake before JAX loads."""
    from ecgjax.config.reading import load_config

    load_config(config, changes, data)


def variations(options: list[str] | None) -> dict[str, list[Any]]:
    """Parse each `KEY=[A,B]` into a list of values. A shell may have taken the quotes from words."""
    result: dict[str, list[Any]] = {}
    for option in options or []:
        if "=" not in option:
            raise EcgjaxError(f"--vary {option}: write KEY=[A,B], as in --vary train.epochs=[5,10].")
        [(key, values)] = overrides([option]).items()
        if key in result:
            raise EcgjaxError(f"--vary {key} is given twice. Put all its values into one list.")
        if isinstance(values, str):
            values = [overrides([f"{key}={text}"])[key] for text in values.strip("[]").split(",")]
        result[key] = values if isinstance(values, list) else [values]
    return result


def overrides(settings: list[str] | None) -> dict[str, Any]:
    """Parse each `KEY=VALUE`, with the value read as TOML, or else as text."""
    result = {}
    for setting in settings or ():
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not key or not equals:
            raise EcgjaxError(f"--set {setting} needs the form KEY=VALUE, as in --set train.epochs=3.")
        try:
            result[key] = tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            # The backslashes of a Windows path are no valid escapes, but the quotes around it are still quotes.
            result[key] = text[1:-1] if len(text) > 1 and text[0] == text[-1] == '"' else text
    return result
