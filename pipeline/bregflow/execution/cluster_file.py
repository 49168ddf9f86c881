from bregflow.execution.cluster.settings import read_cluster as read_cluster
