"""Flows that run on schedules. What each does is plain Python, and `flows.py` hands it to Prefect."""
