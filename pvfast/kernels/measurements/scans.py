"""Where a run of voltages, in the order of their measurement, turns back or starts again."""

from typing import Any

from pvfast.simd.compiler import kernel

FORWARD, REVERSE = 1, -1

_TURN = 0.4  # Of the range: a retreat this far is no noise.
_JUMP = 0.5  # Of the scan so far: one step back by this much starts a new sweep.


@kernel
def find_scans(v: Any, spans: Any, starts: Any, restarts: Any, start: int, stop: int) -> None:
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
