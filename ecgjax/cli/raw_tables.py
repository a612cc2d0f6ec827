"""Print scores from raw signal: of beats, of episodes, and of whole recordings."""

from typing import Any

from ecgjax.cli.printing import print_table
from ecgjax.formatting import number, percent


def print_raw(result: dict[str, Any]) -> None:
    print(f"Beat by beat from raw signal, after EC57 as WFDB's bxb scores it, protocol: {result['protocol']}")
    print("Reference beats, then sensitivity / precision in %. bxb counts the escape beats e and j as S.\n")
    _print_beats([*result["records"].items(), ("total", result["total"]), ("de Chazal", result["de_chazal"]["total"])])
    print("\nThe last row is the total in the classes of de Chazal et al. 2004, who count e and j as N.")
    _print_f1(result)
    _print_episodes(result["episodes"]["total"])
    print_datasets(result.get("sources", {}), "The test records of")


def print_datasets(by_name: dict[str, Any], heading: str) -> None:
    for name, scores in by_name.items():
        print(f"\n{heading} {name}")
        if "total" in scores:
            _print_beats([("total", scores["total"])])
            _print_f1(scores)
        if "episodes" in scores:
            _print_episodes(scores["episodes"]["total"])
        if "labels" in scores:
            _print_recordings(scores)


def _print_f1(scores: dict[str, Any]) -> None:
    for kind, value in scores["f1"].items():
        ends = " to ".join(number(end, ".2f") for end in scores["intervals"][kind]["f1"] or ())
        print(f"F1 of {kind}: {number(value, '.2f')}" + (f" (95% over patients: {ends})" if ends else ""))


def _print_beats(named: list[tuple[str, dict[str, Any]]]) -> None:
    rows = [[name, *_cells(scores, "beats", "S", "V")] for name, scores in named]
    print_table([["record", "beats", "found", "S", "", "V", ""], *rows])


def _print_episodes(total: dict[str, Any]) -> None:
    rows = [
        [kind, *_cells(scores, "seconds", "episodes"), scores["episodes"]["called"]]
        for kind, scores in total.items()
        if scores["episodes"]["support"] or scores["episodes"]["called"]
    ]
    print()
    if rows:
        print_table([["episodes", "seconds", "", "number", "", "called"], *rows])
    else:
        print("No episode is marked, and none was called where the marks rule it out.")


def _print_recordings(scores: dict[str, Any]) -> None:
    kinds = list(next(iter(scores["labels"].values()))["with"])
    rows = [
        [label, row["recordings"], *(percent(share) for share in (*row["with"].values(), row["unreadable"]))]
        for label, row in scores["labels"].items()
    ]
    print_table([["label", "recordings", f"with {kinds[0]}", *kinds[1:], "time unreadable"], *rows])
    print(f"F1 of recordings in AF: {number(scores['af_f1'])}")


def _cells(scores: dict[str, Any], *kinds: str) -> list[object]:
    cells: list[object] = []
    for kind in kinds:
        rates = (percent(scores[kind][key], 2).rstrip("%") for key in ("sensitivity", "precision"))
        cells += [round(scores[kind]["support"]), " / ".join(rates)]
    return cells
