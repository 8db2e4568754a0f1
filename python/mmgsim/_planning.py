"""What your own coordinator is told and may ask. `mmgsim schema --coordinator` describes every field."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ._methods import function_of
from ._observation import Values, optional

Choices = Literal["free", "relaxed", "held"]
CHOICES = ("free", "relaxed", "held")
OFFER_KEYS = ("price", "target_kw", "rho", "kvar_price", "target_kvar", "kvar_rho")


class OutOfRounds(Exception):
    """The plan has no round or no time left. If you do not catch it, the plan ends and the last proposals stand."""


@dataclass(frozen=True)
class Proposal:
    """What a microgrid would send to the feeder in each step."""

    p_kw: Values
    q_kvar: Values
    cost: float
    """Its own cost over the plan, without the offer's terms."""
    fractional_choices: int

    def __getitem__(self, field: str) -> Any:
        """An offer is a mapping, so its answer can be read as one too."""
        return vars(self)[field]


@dataclass(frozen=True)
class Microgrid:
    """One microgrid as a plan begins."""

    bus: str
    size_kw: float
    is_present: bool
    """Its agent answered the opening of this plan. Otherwise no offer reaches it."""
    stays_out: bool
    last_prices: Values
    """Those of its offer in the last plan, as far as that reaches into this one."""
    last_kvar_prices: Values


@dataclass(frozen=True)
class Linearised:
    """A quantity in each step, and its slopes, which have a row for each step and a column for each microgrid."""

    value: Values
    per_kw: Values
    per_kvar: Values


@dataclass(frozen=True)
class Limit:
    """One limit in one step. It is kept while `excess`, which includes the `margin`, is at most zero."""

    step: int
    kind: str
    element: str
    excess: float
    margin: float
    per_kw: Values
    """What the excess gains for each kW more from each microgrid."""
    per_kvar: Values
    shed_cost: float | None
    """For an island's shortage: the cost of each kWh of the feeder's own load that is shed to make it up."""


@dataclass(frozen=True)
class PlannedFlow:
    """The AC power flow of each step of a plan."""

    import_kw: Linearised
    losses_kw: Linearised
    limits: list[Limit]
    """Those that have counted in this plan so far. Each keeps its place in the list."""
    v_pu: Values
    """A row for each step, and a column for each of `planning.buses`."""
    loading_percent: Values
    """A row for each step, and a column for each of `planning.branches`."""
    has_collapsed: NDArray[np.bool_]
    """The steps whose exchange the feeder cannot carry, so that their figures are extrapolated from a smaller one."""


class Planning:
    """One plan in the making. Every array over time has an entry for each of its `times`."""

    def __init__(self, message: Any, ask: Callable[..., Any]) -> None:
        self._ask = ask
        self.name: str | None = message.name or None
        self.step: int = message.step
        self.times = [pd.Timestamp(time) for time in message.times]
        self.step_hours: float = message.step_hours
        self.import_prices: Values = np.array(message.import_prices)
        self.export_prices: Values = np.array(message.export_prices)
        self.demand_charge: float = message.demand_charge
        self.peak_kw: float = message.peak_kw
        self.microgrids: list[str] = [microgrid.name for microgrid in message.microgrids]
        self.about = {microgrid.name: read_microgrid(microgrid) for microgrid in message.microgrids}
        self.latest = {
            microgrid.name: Proposal(np.array(microgrid.expected_kw), np.array(microgrid.expected_kvar), 0.0, 0)
            for microgrid in message.microgrids
        }
        """Each microgrid's last proposal in this plan, or until there is one, the exchange that is expected of it."""
        self.feeder_load_kw: Values = np.array(message.feeder_load_kw)
        self.feeder_load_kvar: Values = np.array(message.feeder_load_kvar)
        self.v_min_pu: float = message.v_min_pu
        self.v_max_pu: float = message.v_max_pu
        self.buses: list[str] = list(message.buses)
        self.branches: list[str] = list(message.branches)
        self.rounds_left: int = message.rounds_left

    def offer(
        self, offers: Mapping[str, Mapping[str, ArrayLike | None]], *, choices: Choices = "free"
    ) -> dict[str, Proposal | None]:
        """One round over the simulated links. Gives the proposal for each offer, or None where none came in time.

        offers: by microgrid, its `price`, and optionally `target_kw`, `rho`, `kvar_price`, `target_kvar` and
            `kvar_rho`. Each is a number, or has one for each step.
        choices: whether on/off choices are made anew, may be fractional, or stay as in the last proposal.
        """
        if choices not in CHOICES:
            raise ValueError(f"`choices` is one of {', '.join(CHOICES)}, not {choices!r}")
        fields = {name: self._offer_fields(name, offer) for name, offer in offers.items()}
        reply = self._ask(offers={"offers": fields, "choices": CHOICES.index(choices)}).proposals
        self.rounds_left = reply.rounds_left
        heard = {name: read_proposal(proposal) for name, proposal in reply.proposals.items()}
        self.latest.update(heard)
        return {name: heard.get(name) for name in offers}

    def flow(
        self,
        p_kw: Mapping[str, ArrayLike] | None = None,
        q_kvar: Mapping[str, ArrayLike] | None = None,
        *,
        watch: Iterable[str] = (),
    ) -> PlannedFlow:
        """Solves the feeder under its forecast load. It costs no round.

        p_kw, q_kvar: exchanges by microgrid. Where one is left out, that in `latest` stands.
        watch: buses and branches whose limits are to be listed, however far they are from binding.
        """
        query: dict[str, Any] = {"watch": [watch] if isinstance(watch, str) else [str(name) for name in watch]}
        for key, given in [("p_kw", p_kw), ("q_kvar", q_kvar)]:
            exchanges = {} if given is None else given
            query[key] = {name: {"values": self._steps(f"{key} of {name}", own)} for name, own in exchanges.items()}
        return read_flow(self._ask(flow=query).flow)

    def _offer_fields(self, name: str, offer: Mapping[str, ArrayLike | None]) -> dict[str, list[float]]:
        if not isinstance(offer, Mapping):
            raise TypeError(f'the offer to {name} must be a mapping such as {{"price": prices}}')
        if unknown := [key for key in offer if key not in OFFER_KEYS]:
            raise ValueError(f"the offer to {name} has {unknown[0]!r}, which is none of {', '.join(OFFER_KEYS)}")
        given = {key: value for key, value in offer.items() if value is not None}
        return {key: self._steps(f"{key} for {name}", value) for key, value in given.items()}

    def _steps(self, what: str, given: ArrayLike) -> list[float]:
        """The run checks the length and the numbers."""
        values = np.asarray(given, dtype=float)
        if values.ndim > 1 or values.size == 0:
            raise ValueError(f"the {what} must be a number or one for each step, but has the shape {values.shape}")
        return list(values if values.ndim else np.full(len(self.times), values))


class Coordinator(Protocol):
    """Any object with this method."""

    def plan(self, planning: Planning, /) -> object: ...


CoordinatorLike = Coordinator | Callable[[Planning], object]


def plan_of(coordinator: CoordinatorLike) -> Callable[[Planning], object]:
    return function_of(coordinator, "coordinator", "plan", "planning")


def read_microgrid(message: Any) -> Microgrid:
    prices = np.array(message.last_prices), np.array(message.last_kvar_prices)
    return Microgrid(message.bus, message.size_kw, message.is_present, message.stays_out, *prices)


def read_proposal(message: Any) -> Proposal:
    return Proposal(np.array(message.p_kw), np.array(message.q_kvar), message.cost, message.fractional_choices)


def stacked(messages: Iterable[Any], field: str) -> NDArray[Any]:
    return np.array([getattr(message, field) for message in messages])


def read_linearised(steps: list[Any]) -> Linearised:
    return Linearised(stacked(steps, "value"), stacked(steps, "per_kw"), stacked(steps, "per_kvar"))


def read_limit(message: Any) -> Limit:
    return Limit(
        step=message.step,
        kind=message.kind,
        element=message.element,
        excess=message.excess.value,
        margin=message.margin,
        per_kw=np.array(message.excess.per_kw),
        per_kvar=np.array(message.excess.per_kvar),
        shed_cost=optional(message, "shed_cost"),
    )


def read_flow(message: Any) -> PlannedFlow:
    return PlannedFlow(
        import_kw=read_linearised([step.import_kw for step in message.steps]),
        losses_kw=read_linearised([step.losses_kw for step in message.steps]),
        limits=[read_limit(limit) for limit in message.limits],
        v_pu=stacked(message.steps, "v_pu"),
        loading_percent=stacked(message.steps, "loading_percent"),
        has_collapsed=stacked(message.steps, "has_collapsed"),
    )
