from ecgjax.cli.options import Data, RunFolder, Settings, overrides
from ecgjax.cli.printing import figure, print_table
from ecgjax.config import load_config


def command(run: RunFolder, data: Data = None, settings: Settings = None) -> None:
    """Show what a run's network learned, against untrained networks."""
    changes = overrides(settings)
    if (run / "config.toml").is_file():
        load_config(run / "config.toml", changes)  # a mistake is reported before JAX loads

    from ecgjax.workflows.analyze import analyze

    result = analyze(run, data=data, overrides=changes)
    if (extremes := result.tables.get("extremes")) is not None:
        print(
            "The highest and lowest rho of each feature (Table II of Ferretti et al.), and the median untrained:\n"
        )
        rows = [
            (row.feature, row.extreme, figure(row.layer, ".0f"), figure(row.filter, ".0f"))
            + (figure(row.rho, ".3f"), figure(row.untrained, ".3f"))
            for row in extremes.itertuples()
        ]
        print_table([("feature", "", "layer", "filter", "rho", "untrained"), *rows])
        print()
    print("\n".join(result.findings))
    print(f"\nReport: {result.report}")
