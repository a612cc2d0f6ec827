"""WFDB records and their annotations, read as PhysioNet's C library reads them.

wfdb-python only writes annotations here. It takes `2.0E+02` for 2, drops the `µ` of `µV`, and refuses valid headers.
"""

from ecgjax.io.wfdb.annotations import Annotations, read_all_annotations, read_annotations
from ecgjax.io.wfdb.header import header_of
from ecgjax.io.wfdb.record import read_wfdb

__all__ = ["Annotations", "header_of", "read_all_annotations", "read_annotations", "read_wfdb"]
