from ecgjax.cli.options import Data, RunFolder, Settings, overrides
from ecgjax.cli.printing import figure, print_table
from ecgjax.config import load_config
from ecgjax.paths import local_path


def command(run: RunFolder, data: Data = None, settings: Settings = None) -> None:
    """Show what a run's network learned, against untrained networks."""
    changes = overrides(settings)
    if (config := local_path(run) / "config.toml").is_file():
        load_config(config, changes)  # a mistake is reported before JAX loads

    from ecgjax.workflows.analyze import analyze

    result = analyze(run, data=data, overrides=changes)
    if (extremes := result.tables.get("extremes")) is not None:
        print("The highest and lowest rho of each feature (Table II of Ferretti et al.), and the median untrained:\n")
        forms = {"layer": ".0f", "filter": ".0f", "rho": ".3f", "untrained": ".3f"}
        rows = [
            (row["feature"], row["extreme"], *(figure(row[key], form) for key, form in forms.items()))
            for row in extremes.to_dict("records")
        ]
        print_table([("feature", "", *forms), *rows])
        print()
    print("\n".join(result.findings))
    print(f"\nReport: {result.report}")
