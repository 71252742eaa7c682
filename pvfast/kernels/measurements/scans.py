"""Where a measured sequence of voltages reverses its direction, or starts again."""

from pvfast.simd.aliases import Floats, Integers, Memory
from pvfast.simd.compiler import kernel

FORWARD, REVERSE = 1, -1

_TURN = 0.4  # A retreat by this fraction of the voltage range is a reversal, not noise.
_JUMP = 0.5  # One step back by this fraction of the scan so far starts a new sweep.


@kernel
def find_scans(v: Floats, spans: Integers, starts: Memory, restarts: Memory, start: int, stop: int) -> None:
    """Mark the first point of each scan with its direction, and that of each new sweep in `restarts`."""
    for curve in range(start, stop):
        first, last = spans[curve, 0], spans[curve, 1]
        if last <= first:
            continue
        low = high = v[first]
        for k in range(first, last):
            low, high = min(low, v[k]), max(high, v[k])
        head, far, direction, turn = first, first, 0, _TURN * (high - low)
        for k in range(first + 1, last):
            if not direction:
                if abs(v[k] - v[head]) > turn:
                    starts[head] = direction = FORWARD if v[k] > v[head] else REVERSE
                    far = k
            elif direction * (v[k] - v[far]) > 0.0:
                far = k
            elif direction * (v[k - 1] - v[k]) > max(_JUMP * abs(v[far] - v[head]), turn):
                head, direction, restarts[k] = k, 0, True
            elif direction * (v[far] - v[k]) > turn:
                head, far, direction = far + 1, k, -direction
                starts[head] = direction
