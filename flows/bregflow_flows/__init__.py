"""Prefect flows, and the command line. Importing it sets variables that its child processes inherit."""

import os

# At Python's 700, much of the time of importing goes in searching the new modules for garbage.
ALLOCATIONS_BETWEEN_COLLECTIONS = 200_000
LOOPBACK = "127.0.0.1"


def _bypass_proxies_for_loopback() -> None:
    """A proxy cannot reach this machine's own servers. Other hosts still go through it."""
    if not any(name.lower().endswith("_proxy") for name in os.environ):
        return  # on macOS and Windows, setting no_proxy would hide the system's proxy
    given = {name: os.environ.get(name) for name in ("no_proxy", "NO_PROXY")}
    for name, value in given.items():
        hosts = (value or given[name.swapcase()] or "").replace(",", " ").split()
        os.environ[name] = "*" if hosts == ["*"] else ",".join(dict.fromkeys([*hosts, LOOPBACK, "localhost"]))
    # GNOME exports this scheme, and httpx then refuses to make any client.
    for name in ("all_proxy", "ALL_PROXY"):
        if os.environ.get(name, "").startswith("socks://"):
            os.environ[name] = os.environ[name].replace("socks", "socks5", 1)


_bypass_proxies_for_loopback()
# Prefect reads these as it is imported.
os.environ.update(
    DO_NOT_TRACK="1",
    PREFECT_SERVER_ANALYTICS_ENABLED="false",
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY="false",
)
