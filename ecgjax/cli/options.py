"""Arguments that several commands take. A path stays text until `local_path` has seen it as it was typed."""

import tomllib
from typing import Annotated, Any

import typer

from ecgjax.errors import EcgjaxError

ConfigName = Annotated[str, typer.Argument(metavar="CONFIG", help="A TOML file, or the name of a shipped config.")]
RunFolder = Annotated[str, typer.Argument(metavar="RUN", help="A folder that train wrote.")]
Data = Annotated[
    str | None,
    typer.Option(metavar="PATH", help="The data set. Default: $ECGJAX_DATA/NAME, then the cache."),
]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a setting. May be repeated.")
]


def overrides(settings: list[str] | None) -> dict[str, Any]:
    """Each `KEY=VALUE`, with the value read as TOML, or else as text."""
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
