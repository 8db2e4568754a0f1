"""The types of the events that `on_event` is given. Later versions may add kinds and fields."""

from typing import Literal, TypedDict

LinkState = Literal["idle", "answered", "repeated", "missed", "given-up"]


class Began(TypedDict):
    """A run begins, or returns to its last saved step."""

    event: Literal["began"]
    run: str
    steps: int
    steps_done: int


class Waiting(TypedDict):
    """The set of agents that are not connected has changed."""

    event: Literal["waiting"]
    microgrids: list[str]


class Planning(TypedDict):
    """A plan is begun."""

    event: Literal["planning"]
    time: str
    steps: int


class Messages(TypedDict):
    """A round of requests has crossed the simulated links. It has an entry for each microgrid."""

    event: Literal["messages"]
    links: list[LinkState]


class Round(TypedDict):
    """A round of a negotiation has ended."""

    event: Literal["round"]
    round: int
    stage: int
    primal_residual_kw: float
    dual_residual_per_kwh: float


class Activity(TypedDict):
    """The run turns to the steps of a planning interval, or to asking what the devices did."""

    event: Literal["simulating", "collecting"]


class MicrogridState(TypedDict):
    microgrid: str
    p_kw: float
    q_kvar: float
    v_pu: float
    guidance: str


class BranchState(TypedDict):
    closed: bool
    p_kw: float | None
    loading_percent: float | None


class SectionState(TypedDict):
    source: str
    served_share: float


class Step(TypedDict):
    """A step has been simulated."""

    event: Literal["step"]
    step: int
    time: str
    late_seconds: float | None
    import_kw: float
    losses_kw: float
    v_min_pu: float
    v_max_pu: float
    breaches: int
    microgrids: list[MicrogridState]
    v_pu: list[float]
    branches: list[BranchState | None]
    section_of_bus: list[int]
    sections: list[SectionState]


class Ended(TypedDict):
    """The run's tables and summary are written."""

    event: Literal["ended"]
    finished: bool


Event = Began | Waiting | Planning | Messages | Round | Activity | Step | Ended
