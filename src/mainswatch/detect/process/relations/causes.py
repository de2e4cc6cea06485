"""How strongly each sort of evidence marks its tag as the cause of an incident, and not as one of its effects."""

FALSIFIED = 10.0
"""A replayed or frozen reading. No process does that to a sensor."""
COVER = 7.0
"""A replayed level that drives a switch. It hides an attack on that switch more often than it is the target."""
DISOBEYED = 4.0
"""A switch that broke its control rule."""
UNPRECEDENTED = 3.0
"""A state that the history never showed, or a reading far beyond its range. So is a rare state that lasts."""
INCONSISTENT = 1.0
"""A reading that disagrees with other tags."""
UNUSUAL = 0.3
"""An unusual level or a long rest, which is what the effects of most attacks look like."""
