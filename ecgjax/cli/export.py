from typing import Annotated

import typer

from ecgjax.cli.options import Plugins, RunFolder, load_plugins


def command(
    run: RunFolder,
    file_format: Annotated[
        str | None,
        typer.Option("--format", metavar="stablehlo|onnx", help="Default: by the file's ending, or stablehlo."),
    ] = None,
    out: Annotated[str | None, typer.Option(metavar="FILE", help="Default: RUN/export/model.FORMAT.")] = None,
    plugins: Plugins = None,
) -> None:
    """Write a run's model, with its scaling, as a file that needs no ecgjax."""
    load_plugins(plugins)

    from ecgjax.workflows.export import export

    result = export(run, format=file_format, out=out)
    shapes = [f"[{', '.join(map(str, result.description[end]['shape']))}]" for end in ("input", "output")]
    print(f"{result.path} takes {shapes[0]} and gives {result.description['output']['name']} of {shapes[1]}.")
    print(f"On simulated ECGs, they differ from the run's by at most {result.difference:.1g}.")
    print("The caller must know this:", *result.description["caller_must"], sep="\n- ")
    print(f"\nRate, leads and classes: {result.beside}")
