"""Slowing down those who guess at passwords."""

import threading
import time
from dataclasses import dataclass

FREE_BY_NAME, FREE_BY_ADDRESS = 3, 10
"""How many failures in a row cost no wait."""
LONGEST_WAIT, FORGOTTEN_AFTER = 60.0, 3600.0
MOST_REMEMBERED = 10_000


@dataclass
class _Failures:
    count: int = 0
    latest: float = 0.0


class Throttle:
    """Past the free failures, the wait is a second, and doubles with each further one."""

    def __init__(self) -> None:
        self._failures: dict[tuple[str, str], _Failures] = {}
        self._lock = threading.Lock()

    def begin(self, name: str, address: str) -> float:
        """The seconds still to wait. If there are none, the attempt counts as failed until it has `succeeded`."""
        now, allowed = time.monotonic(), {("name", name[:100]): FREE_BY_NAME, ("address", address): FREE_BY_ADDRESS}
        with self._lock:
            records = {key: self._failures.pop(key, _Failures()) for key in allowed}
            records = {key: own if now - own.latest < FORGOTTEN_AFTER else _Failures() for key, own in records.items()}
            excess = [(own.latest, own.count - allowed[key]) for key, own in records.items()]
            wait = max([0.0, *(then + min(2.0 ** min(n, 10), LONGEST_WAIT) - now for then, n in excess if n >= 0)])
            for own in () if wait else records.values():
                own.count, own.latest = own.count + 1, now
            self._failures.update({key: own for key, own in records.items() if own.count})
            while len(self._failures) > MOST_REMEMBERED:
                del self._failures[next(iter(self._failures))]
            return wait

    def succeeded(self, name: str, address: str) -> None:
        """One's own log-in does not clear the guesses made at other names."""
        with self._lock:
            self._failures.pop(("name", name[:100]), None)
            if own := self._failures.get(("address", address)):
                own.count -= 1
