"""The lasting checks: departures from a baseline, judged by size and duration together."""
