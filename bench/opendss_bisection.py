"""Each bus's hosting capacity by bisection in OpenDSS, for the benchmark and for the tests' expected values.

It is written to be quick: the circuit is compiled once, a generator waits at every bus so that the admittance matrix is
never rebuilt, each flow starts from its step's solution, and voltages and currents are read as whole arrays.
"""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cffi
import numpy as np
import opendssdirect
from numpy.typing import NDArray

dss: Any = opendssdirect
FFI_TOOLS = cffi.FFI()
Array = NDArray[np.float64]
Band = tuple[float, float]

# These two are the same as mmgsim's.
TOLERANCE_PU = 1e-7
RESOLUTION = 1e-3
FIRST_KW = 10.0
MAX_KW = 1e6
# How far a limit may be passed before that is a breach, and how much deeper a breach may get before it is worsened.
VOLTAGE_ALLOWANCES_PU = (1e-4, 1e-3)
LOADING_ALLOWANCES = (1e-3, 1e-2)
# What OpenDSS gives a line and a transformer whose script states no rating.
UNSTATED_AMPERES = 400.0
UNSTATED_SHARE_OF_KVA = 1.1
NEUTRAL = 4


@dataclass
class Capacity:
    kw: float
    limit: str | None = None
    element: str | None = None
    step: int | None = None


def allowed(excess_before: Array, allowances: tuple[float, float]) -> Array:
    tolerance, deepening = allowances
    return np.where(excess_before > tolerance, excess_before + deepening, tolerance)


def amperes_by_terminal(name: str) -> list[float]:
    """The rating of each terminal of a line or a transformer; nothing if it has none."""
    kind, own_name = name.lower().split(".", 1)
    if kind == "line":
        dss.Lines.Name(own_name)
        amperes = dss.Lines.NormAmps()
        return [amperes] * 2 if amperes > 0 and amperes != UNSTATED_AMPERES else []
    if kind != "transformer":
        return []
    dss.Transformers.Name(own_name)
    phases, normal_kva, nameplates = dss.CktElement.NumPhases(), float(dss.Properties.Value("normhkva")), []
    for winding in range(1, dss.Transformers.NumWindings() + 1):
        dss.Transformers.Wdg(winding)
        nameplates.append((dss.Transformers.kVA(), dss.Transformers.kV()))
    share = normal_kva / nameplates[0][0]
    share = 1.0 if math.isclose(share, UNSTATED_SHARE_OF_KVA, rel_tol=1e-3) else share
    return [share * kva / (kv * (math.sqrt(3) if phases > 1 else 1)) for kva, kv in nameplates]


class Circuit:
    """A feeder whose buses are all grounded, or have their neutral on node 4, with an idle generator at `buses`."""

    def __init__(self, master: Path, regulation: str, band_pu: Band, buses: list[str] | None) -> None:
        dss.Text.Command("clear")
        dss.Text.Command(f'redirect "{master}"')
        controls = "static" if regulation == "local" else "off"
        dss.Text.Command(f"set mode=snapshot controlmode={controls} tolerance={TOLERANCE_PU}")
        dss.Text.Command("set maxiterations=100 maxcontroliter=200")
        self.band_pu, self.is_regulated, self.own_multiplier = band_pu, regulation == "local", dss.Solution.LoadMult()
        self.generators = {bus: self.add_generators(bus) for bus in buses or dss.Circuit.AllBusNames()}
        self.positions_by_step: list[list[float]] = []
        dss.Solution.SolveNoControl()
        self.place_voltmeters()
        self.place_ammeters()

    @staticmethod
    def add_generators(bus: str) -> list[str]:
        """One of constant power on each phase."""
        dss.Circuit.SetActiveBus(bus)
        nodes, kv, names = list(dss.Bus.Nodes()), dss.Bus.kVBase(), []
        for phase in (node for node in nodes if node < NEUTRAL):
            names.append(f"hosted_{bus}_{phase}")
            leg = f"{bus}.{phase}.{NEUTRAL if NEUTRAL in nodes else 0}"
            dss.Text.Command(f"new generator.{names[-1]} bus1={leg} phases=1 kv={kv} kw=1e-9 pf=1 vminpu=0.01 vmaxpu=9")
        return names

    def place_voltmeters(self) -> None:
        nodes = {name: place for place, name in enumerate(dss.Circuit.AllNodeNames())}
        self.phase_names = [name for name in nodes if int(name.rsplit(".", 1)[1]) < NEUTRAL]
        buses = [name.rsplit(".", 1)[0] for name in self.phase_names]
        self.phases = np.array([nodes[name] for name in self.phase_names])
        # Ground is one place past the last node.
        self.returns = np.array([nodes.get(f"{bus}.{NEUTRAL}", len(nodes)) for bus in buses])
        self.base_volts = np.array([(dss.Circuit.SetActiveBus(bus), 1000 * dss.Bus.kVBase())[1] for bus in buses])

    def place_ammeters(self) -> None:
        elements = dss.PDElements
        shapes = zip(elements.AllNumTerminals(), elements.AllNumConductors(), elements.AllNumPhases(), strict=True)
        conductors: list[int] = []
        self.branch_names, ratings, starts, first = [], [], [], 0
        for name, (terminals, width, phases) in zip(elements.AllNames(), list(shapes), strict=True):
            if by_terminal := amperes_by_terminal(name):
                self.branch_names.append(name.lower())
                starts.append(len(conductors))
            for terminal, amperes in enumerate(by_terminal):
                conductors += range(first + terminal * width, first + terminal * width + phases)
                ratings += [amperes] * phases
            first += terminals * width
        self.conductors, self.ratings, self.starts = np.array(conductors), np.array(ratings), np.array(starts)

    @staticmethod
    def solver_volts() -> Array:
        """OpenDSS's own vector, from which its next flow starts. It has a place for ground, and two parts for each."""
        size = 2 * (dss.Circuit.NumNodes() + 1)
        return np.frombuffer(FFI_TOOLS.buffer(dss.YMatrix.VVector(), size * np.float64().itemsize))

    def voltages_pu(self) -> Array:
        volts = np.append(np.asarray(dss.Circuit.AllBusVolts()).view(complex), 0)
        return np.abs(volts[self.phases] - volts[self.returns]) / self.base_volts

    def loadings(self) -> Array:
        amperes = np.abs(np.asarray(dss.PDElements.AllCurrents()).view(complex)[self.conductors])
        return np.maximum.reduceat(amperes / self.ratings, self.starts)

    def begin_step(self, load_multiplier: float, positions: list[float] | None = None) -> None:
        """Solves a step with no added generation, and notes how far each limit may go from there."""
        if positions is not None:
            self.move_to(positions)
        dss.Solution.LoadMult(self.own_multiplier * load_multiplier)
        dss.YMatrix.SolutionInitialized(False)
        dss.Solution.Solve()
        self.volts_before = self.solver_volts().copy()
        (low_pu, high_pu), v_pu = self.band_pu, self.voltages_pu()
        self.lowest_pu = low_pu - allowed(low_pu - v_pu, VOLTAGE_ALLOWANCES_PU)
        self.highest_pu = high_pu + allowed(v_pu - high_pu, VOLTAGE_ALLOWANCES_PU)
        self.highest_loadings = 1 + allowed(self.loadings() - 1, LOADING_ALLOWANCES)
        self.positions_before = self.positions()

    def regulators(self) -> list[tuple[str, int | None]]:
        """Each regulated transformer with its winding, and each switched capacitor."""
        if not self.is_regulated:
            return []
        taps = [(control.Transformer(), control.TapWinding()) for control in dss.RegControls]
        return [*taps, *((control.Capacitor(), None) for control in dss.CapControls)]

    def positions(self) -> list[float]:
        return [self.select(*regulator) for regulator in self.regulators()]

    @staticmethod
    def select(name: str, winding: int | None) -> float:
        """Makes a regulator the active one, and gives its position."""
        if winding is None:
            dss.Capacitors.Name(name)
            return float(any(dss.Capacitors.States()))
        dss.Transformers.Name(name)
        dss.Transformers.Wdg(winding)
        return float(dss.Transformers.Tap())

    def move_to(self, positions: list[float]) -> None:
        for (name, winding), position in zip(self.regulators(), positions, strict=True):
            if self.select(name, winding) == position:
                continue
            if winding is not None:
                dss.Transformers.Tap(position)
            elif position:
                # A control switches both the step and the terminal, and `Capacitors.Close` leaves its count wrong.
                dss.Capacitors.AddStep()
                dss.CktElement.Close(1, 0)
            else:
                dss.Capacitors.SubtractStep()
                dss.CktElement.Open(1, 0)

    def generate(self, bus: str, kw: float) -> None:
        for name in self.generators[bus]:
            dss.Generators.Name(name)
            dss.Generators.kW(max(kw, 1e-9) / len(self.generators[bus]))

    def breach(self, bus: str, kw: float) -> tuple[str, str] | None:
        """The kind and the place of a limit that `kw` at `bus` breaches anew or further."""
        self.move_to(self.positions_before)
        self.generate(bus, kw)
        # A load whose law jumps at some voltage has two solutions near it, and must not keep the one of the last trial.
        self.solver_volts()[:] = self.volts_before
        dss.Solution.Solve()
        if not dss.Solution.Converged():
            return "collapse", bus
        v_pu = self.voltages_pu()
        for limit, overshoots in (("high-voltage", v_pu - self.highest_pu), ("low-voltage", self.lowest_pu - v_pu)):
            if overshoots.max() > 0:
                return limit, self.phase_names[overshoots.argmax()]
        overshoots = self.loadings() - self.highest_loadings
        return ("rating", self.branch_names[overshoots.argmax()]) if overshoots.max() > 0 else None


def lower(circuit: Circuit, bus: str, known: Capacity, step: int, growth: float) -> Capacity:
    """Grows a size by `growth` until it does not fit in this step, up to the one `known`, and then bisects."""
    fitting_kw, failing_kw = 0.0, min(FIRST_KW, known.kw)
    # Without regulators to move, every size below one that fits does too.
    if known.limit and not (circuit.is_regulated and growth < 2):
        failing_kw = known.kw
    while not (breach := circuit.breach(bus, failing_kw)):
        if failing_kw == known.kw:
            return known
        fitting_kw, failing_kw = failing_kw, min(growth * failing_kw, known.kw)
    while failing_kw - fitting_kw > max(RESOLUTION * fitting_kw, 2e-3):
        kw = (fitting_kw + failing_kw) / 2
        if found := circuit.breach(bus, kw):
            failing_kw, breach = kw, found
        else:
            fitting_kw = kw
    return Capacity(fitting_kw, *breach, step)


def capacities(circuit: Circuit, load_multipliers: list[float], growth: float = 2.0) -> dict[str, Capacity]:
    """For each bus that has a generator. A `growth` near 1 finds the first breach, even one that a tap then mends."""
    positions = circuit.positions_by_step
    for multiplier in load_multipliers:
        circuit.begin_step(multiplier)
        positions.append(circuit.positions_before)
    found = {bus: Capacity(MAX_KW) for bus in circuit.generators}
    # The lightest load usually binds, and then the other steps take one flow each.
    for step in sorted(range(len(load_multipliers)), key=load_multipliers.__getitem__):
        circuit.begin_step(load_multipliers[step], positions[step])
        for bus in found:
            found[bus] = lower(circuit, bus, found[bus], step, growth)
            circuit.generate(bus, 0)
    return found
