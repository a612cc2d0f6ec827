"""The most that the service takes. docs/serving.md lists these."""

HOUR = 3600

UPLOAD_BYTES = 4 << 30
UPLOAD_FILES = 1000
UPLOADS_AT_ONCE = 64

PIECE_VALUES = 1_000_000
PIECE_BYTES = 32 << 20
# Far above any voltage, so that a device's raw counts pass too.
LARGEST_VALUE = 1e10

OPEN_STREAMS = 2000
STREAM_LEADS = 12
STREAM_DAYS = 14
STREAM_VALUES = 500_000_000
GAPS = 100_000
# Of the longest stream. Closing needs memory for the gaps too, which one small piece must not be able to claim.
MISSING_FRACTION = 0.2

# A stream is deleted so long after its last piece, and a result so long after closing.
IDLE_SECONDS = 24 * HOUR
# The longest that a request's body may stand still.
SILENT_SECONDS = 60


def longest_stream(fs: float, leads: int) -> int:
    """Give the most samples that a stream of this rate and so many leads may have."""
    return min(round(STREAM_DAYS * 24 * HOUR * fs), STREAM_VALUES // leads)
