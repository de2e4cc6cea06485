"""What the tests of the console share."""

from mainswatch.live.store import read_store

HOSTILE = "</script><img src=x onerror=alert(1)>"
PASSWORD = "a password for the tests"


def ids_in(store):
    return [entry.incident.id for entry in read_store(store).entries]
