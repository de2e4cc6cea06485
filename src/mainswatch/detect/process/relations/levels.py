"""The scale of scores that all of this detector's checks share."""

from typing import Any

import numpy as np

from mainswatch.kernels import subroutine

REFERENCE = 12.0
"""Every check is scaled to pass this score where it should alarm under the default false-alarm budget."""
LOWEST = REFERENCE / 2
"""No budget takes the threshold below this score, so no tag is blamed for a lower one."""
HIGHEST = 3 * REFERENCE
"""No budget takes the threshold above this score, so that a gross, lasting departure always alarms."""
CERTAIN = HIGHEST + 1
"""The score of what must be an incident under any budget."""
_LINEAR = 4.0


@subroutine
def score_of_ratio(ratio: Any) -> Any:
    """The score of a statistic that is `ratio` times its allowance: linear up to 4 times, and logarithmic beyond."""
    return REFERENCE * (ratio if ratio <= _LINEAR else _LINEAR * (1 + np.log(ratio / _LINEAR)))
