from bregflow.execution.cluster.pool import Scheduler, check_placement

__all__ = ["Scheduler", "check_placement"]
