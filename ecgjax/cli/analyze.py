from ecgjax.cli.memory import collect_garbage_seldom
from ecgjax.cli.options import Data, Plugins, RunFolder, Settings, check_config, load_plugins, overrides
from ecgjax.cli.printing import print_table
from ecgjax.formatting import number
from ecgjax.io.paths import local_path


def command(
    run: RunFolder,
    data: Data = None,
    settings: Settings = None,
    plugins: Plugins = None,
) -> None:
    """Show what a run's network uses for each class, and what its filters learned."""
    collect_garbage_seldom()
    load_plugins(plugins)
    changes = overrides(settings)
    if changes and (config := local_path(run) / "config.toml").is_file():
        check_config(config, changes)

    from ecgjax.ops.features import FEATURES
    from ecgjax.workflows.analyze import analyze

    result = analyze(run, data=data, overrides=changes)
    if (extremes := result.tables.get("extremes")) is not None:
        print("The highest and lowest rho of each feature (Table II of Ferretti et al.), and the median untrained:\n")
        forms = {"layer": ".0f", "filter": ".0f", "rho": ".3f", "untrained": ".3f"}
        rows = [
            (
                FEATURES[row["feature"]],
                row["feature"],
                row["extreme"],
                *(number(row[key], form) for key, form in forms.items()),
            )
            for row in extremes.to_dict("records")
        ]
        print_table([("feature", "", "", *forms), *rows])
        print()
    print("\n".join(result.findings))
    print(f"\nReport: {result.report}")
