"""WFDB records and their annotations, read as PhysioNet's C library reads them.

wfdb-python is not used: it takes `2.0E+02` for 2, drops the `µ` of `µV`, and refuses valid headers.
"""

from ecgjax.recordings.wfdb.annotations import Annotations, read_annotations, read_marks
from ecgjax.recordings.wfdb.header import header_of
from ecgjax.recordings.wfdb.record import read_wfdb

__all__ = ["Annotations", "header_of", "read_annotations", "read_marks", "read_wfdb"]
