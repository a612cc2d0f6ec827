from typing import Annotated

import typer


def command(
    name: Annotated[
        str, typer.Argument(metavar="NAME", help="A data set on PhysioNet, such as mitdb or challenge-2017.")
    ],
    to: Annotated[
        str | None,
        typer.Option(metavar="DIR", help="The data set's folder. Default: $ECGJAX_DATA/NAME, or the cache."),
    ] = None,
) -> None:
    """Fetch a data set from PhysioNet. After an interruption, the same command goes on."""
    from ecgjax.datasets.download import download

    print(download(name, to))
