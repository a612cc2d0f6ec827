"""The records with marked beats that a run holds out for its test."""

from ecgjax.data.from_records import records_again
from ecgjax.datasets.labelled_record import LabelledRecord
from ecgjax.run import Run
from ecgjax.runs.data import data_of, own_data
from ecgjax.workflows.evaluate import records_in


def held_out_records(run: Run) -> list[LabelledRecord]:
    """Those of MIT-BIH and of svdb, whose beats have classes."""
    tested = records_in(own_data(run, None).test, data_of(run, None))
    return [record for name in ("mitdb", "svdb") for record in records_again(tested[name])]
