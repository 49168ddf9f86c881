"""Prefect flows, and the command line."""

import os

# At Python's 700, much of the time of importing goes in searching the new modules for garbage.
ALLOCATIONS_BETWEEN_COLLECTIONS = 200_000

# Prefect reads these as it is imported, and servers started from here inherit them.
os.environ.update(
    DO_NOT_TRACK="1",
    PREFECT_SERVER_ANALYTICS_ENABLED="false",
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY="false",
)
