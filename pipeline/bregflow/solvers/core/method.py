"""What a method is."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution


@dataclass(frozen=True)
class Method(ABC):
    """A way to solve. A subclass is a frozen dataclass, whose fields are its options.

    They become keywords of `solve` and keys of `[[solver]]`. `__post_init__` checks them, and raises
    `InputError`.
    """

    title: ClassVar[str]
    """What `result.algorithm` calls it."""
    certifies: ClassVar[bool] = True
    """Whether it minimizes J and gives a dual vector. If not, it ends as `fitted` or `not_sparse`."""
    needs_sparsity: ClassVar[bool] = False
    """Whether its option `sparsity` must be given. A sweep then gives it each instance's k."""

    refine: bool = True
    """Whether bregflow may go on from the method's last iterate, to the optimum and its certificate."""

    @property
    def keeps_x(self) -> bool:
        """Whether its x stands if no x fits b. Otherwise least squares may take its place."""
        return not self.refine

    @classmethod
    def can_solve(cls, problem: Problem) -> bool:
        """Whether the problem's regularizer and data term suit the method."""
        return True

    def pose(self, problem: Problem) -> Problem:
        """The problem that the method solves, if its options change that. The certificate is for this one."""
        return problem

    @abstractmethod
    def run(self, problem: Problem, monitor: Monitor) -> Solution:
        """Iterate, telling the monitor of each step, and claim a status. The claim is checked."""
