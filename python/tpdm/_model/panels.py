"""Who answers a question: the models of a fit, or its bootstrap replicates."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from tpdm._model.direct import DirectTail, Statistic
from tpdm._model.distribution import JointDistribution
from tpdm._model.solvers import Answers, Question, Sampling, solver_for
from tpdm._parallel import Execution
from tpdm.regions._event import Event


class Panel(ABC):
    """Members that each give one value."""

    calibrated: bool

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

    @abstractmethod
    def direct_tails(self, statistic: Statistic) -> list[DirectTail]:
        """The members' fits to a statistic that has a tail."""


@dataclass(frozen=True)
class Models(Panel):
    distribution: JointDistribution

    @property
    def calibrated(self) -> bool:  # type: ignore[override]
        return self.distribution.factors is None

    @property
    def size(self) -> int:
        return self.distribution.n_models

    @property
    def n_shocks(self) -> int:
        return self.distribution.n_shocks

    @property
    def uncertainty(self) -> str:
        return spread_among(self.size)

    def ask(
        self, question: Question, event: Event, sampling: Sampling, execution: Execution
    ) -> Answers:
        return question(solver_for(self.distribution, event, sampling, execution))

    def direct_tails(self, statistic: Statistic) -> list[DirectTail]:
        assert statistic.tail is not None
        return [statistic.tail]


def spread_among(n_models: int) -> str:
    if n_models == 1:
        return "one model, and so no uncertainty"
    return f"the choice among {n_models} decompositions, not sampling uncertainty"
