"""The records with marked beats that a run holds out for its test."""

from ecgjax.errors import EcgjaxError
from ecgjax.examples.from_records import records_of
from ecgjax.runs.data import data_of, own_data
from ecgjax.runs.run import Run
from ecgjax.sources.labelled_record import LabelledRecord
from ecgjax.workflows.evaluate import records_in


def held_out_records(run: Run) -> list[LabelledRecord]:
    """Those of MIT-BIH and of svdb, whose beats have classes."""
    tested, records = records_in(own_data(run, None).test, data_of(run, None)), []
    for name in ("mitdb", "svdb"):
        for record in records_of(tested[name]):
            if isinstance(record, EcgjaxError):
                raise record
            records.append(record)
    return records
