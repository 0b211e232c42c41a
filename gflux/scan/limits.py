"""The sizes past which a scan is refused, all far above what real builds need."""

from gflux.errors import InputError

MAX_SEGMENTS = 20_000_000  # in one layer, and so in any count that a record states
MAX_LAYERS = 200_000
MAX_TRIANGLES = 20_000_000
MAX_PART_SIZE = 3.2  # m
MAX_PART_VOLUME = 0.1  # m³, which is 800 kg of steel
MAX_LAYER_LINES = 5_000_000  # of hatching
MAX_BUILD_LINES = 500_000_000
MIN_SPACING = 1e-6  # m
MIN_STRIPE = 5e-5  # m
MIN_LAYER_THICKNESS = 1e-6  # m
MIN_SPEED = 1e-5  # m/s
MAX_BEAMS = 64
MAX_BEAM_NUMBER = 9_999
MAX_PARTS = 5_000
MAX_CONTOURS = 100
MAX_HEADER_BYTES = 1 << 22
MAX_RECORD_BYTES = 1 << 29  # one binary record, or one archive member that is read whole
MAX_UNPACKED_BYTES = 1 << 36
MAX_PACKING_RATIO = 500  # deflate cannot pass 1,032; real scan files reach about 100
MAX_MEMBERS = 500_000
MAX_NESTING = 64
CURVE_ERROR = 1e-7  # m: how far the segments that stand for a curve may stray from the beam
RAMP_STEP = 0.01  # of the larger end: how much power changes from one piece of a ramp to the next


def check_segments(count: float, where: str) -> None:
    """Refuse a number of segments that no layer may have, before anything is allocated."""
    if not count <= MAX_SEGMENTS:
        raise InputError(
            f"{where}: {count:,.0f} segments in one layer are past the limit of {MAX_SEGMENTS:,}"
        )


def check_triangles(count: int, where: str) -> None:
    if count > MAX_TRIANGLES:
        raise InputError(f"{where}: has more triangles than the limit of {MAX_TRIANGLES:,}")
