"""The functions J that a solve minimizes."""

from bregflow.regularizers.analysis import AnalysisL1
from bregflow.regularizers.base import Regularizer
from bregflow.regularizers.groups import GroupL1
from bregflow.regularizers.l1 import L1
from bregflow.regularizers.nuclear import NuclearNorm
from bregflow.regularizers.total_variation import TotalVariation

__all__ = ["L1", "AnalysisL1", "GroupL1", "NuclearNorm", "Regularizer", "TotalVariation"]
