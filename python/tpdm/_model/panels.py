"""Who answers a question: the models of a fit, or its bootstrap replicates."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from tpdm._model.distribution import JointDistribution
from tpdm._model.solvers import Answers, Question, Sampling, solver_for
from tpdm._parallel import Execution
from tpdm.regions._event import Event


class Panel(ABC):
    """Members that each give one value."""

    @property
    @abstractmethod
    def size(self) -> int: ...

    @property
    @abstractmethod
    def n_shocks(self) -> int:
        """Those of one member, which set the cost of simulating it."""

    @property
    @abstractmethod
    def uncertainty(self) -> str:
        """What varies among the members."""

    @abstractmethod
    def ask(
        self, question: Question, event: Event, sampling: Sampling, execution: Execution
    ) -> Answers: ...


@dataclass(frozen=True)
class Models(Panel):
    distribution: JointDistribution

    @property
    def size(self) -> int:
        return self.distribution.n_models

    @property
    def n_shocks(self) -> int:
        return int(self.distribution.factors.shape[2])

    @property
    def uncertainty(self) -> str:
        if self.size == 1:
            return "one model, and so no uncertainty"
        return f"the choice among {self.size} decompositions, not sampling uncertainty"

    def ask(
        self, question: Question, event: Event, sampling: Sampling, execution: Execution
    ) -> Answers:
        return question(solver_for(self.distribution, event, sampling, execution))
