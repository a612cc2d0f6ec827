def command() -> None:
    """List the configs that ship with ecgjax."""
    from ecgjax.config.reading import shipped_configs

    shipped = shipped_configs()
    for name, path in shipped.items():
        print(name.ljust(max(map(len, shipped)) + 1), path.read_text("utf-8").splitlines()[0].removeprefix("# "))
