from typing import Annotated

import typer

from ecgjax.cli.options import Data, Settings, overrides
from ecgjax.cli.printing import figure
from ecgjax.config import load_config
from ecgjax.paths import local_path


def command(
    a: Annotated[str, typer.Argument(metavar="A", help="A run or a config.")],
    b: Annotated[str, typer.Argument(metavar="B", help="Another of the same kind.")],
    data: Data = None,
    out: Annotated[str | None, typer.Option(metavar="DIR", help="Where 5x2cv trains. Default: runs/A-vs-B.")] = None,
    settings: Settings = None,
) -> None:
    """Test whether two runs (McNemar) or two configs (5x2cv) really differ."""
    changes = overrides(settings)
    if not (local_path(a).is_dir() or local_path(b).is_dir()):
        for config in (a, b):
            load_config(config, changes, data)  # a mistake is reported before JAX loads

    from ecgjax.workflows.compare import compare

    result = compare(a, b, data=data, out=out, overrides=changes)
    print(f"A: {a}, accuracy {figure(result['accuracy_a'])}\nB: {b}, accuracy {figure(result['accuracy_b'])}")
    if result["test"] == "mcnemar":
        print(
            f"Of {result['examples']:,} test examples, only A got {result['only_a']} right, only B {result['only_b']}."
        )
        print(f"McNemar's exact test: p = {result['p']:.5g}")
    else:
        print(
            f"5x2cv t test, protocol {result['protocol']}: "
            f"t = {figure(result['t'], '.4f')}, p = {figure(result['p'], '.5g')}"
        )
    if result["p"] is not None:
        print(f"The difference is {'' if result['p'] < 0.05 else 'not '}significant at the 5% level.")
