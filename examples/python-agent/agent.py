"""An mmgsim agent for ADMM control, to copy as the start of your own. See docs/protocol.md.

It stands for a microgrid of fixed loads, curtailable PV and wind, and generators that are always on, and offers
no reactive power. Its steps are independent, so each is solved by bisection. It keeps its state in memory: it survives
a lost connection, but not its own restart. It asks the coordinator for the protocol, so this one file is all it needs.

    python agent.py bundles/school --connect grid.example:7400
"""

import argparse
import json
import math
import queue
import random
import sys
import time
import tomllib
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import grpc  # type: ignore[import-untyped]
from google.protobuf import descriptor_pool, message_factory  # type: ignore[import-untyped]
from grpc_reflection.v1alpha import proto_reflection_descriptor_database as reflection  # type: ignore[import-untyped]

pb = SimpleNamespace()  # The messages and the enums' values of coordination.proto, once `load_protocol` has run.
SERVICE = "mmgsim.v1.Coordination"
REFUSALS = {"UNAUTHENTICATED", "PERMISSION_DENIED", "NOT_FOUND", "ALREADY_EXISTS", "FAILED_PRECONDITION"}
CHANNEL_OPTIONS = [
    ("grpc.ssl_target_name_override", "coordinator.mmgsim.invalid"),
    ("grpc.enable_http_proxy", 0),
    ("grpc.keepalive_time_ms", 5000),
    ("grpc.http2.max_pings_without_data", 0),
]
KINDS = ("load", "pv", "wind", "generator")
Table = dict[str, Any]


class Microgrid:
    """Each request has a method of its name, which returns the answer's field and its value."""

    def __init__(self, bundle: Path) -> None:
        self.settings = tomllib.loads((bundle / "bundle.toml").read_text(encoding="utf-8"))
        self.columns = json.loads((bundle / "data.json").read_bytes())["measured"]
        own = self.settings["microgrid"]
        self.devices: list[tuple[str, Table]] = [(kind, device) for kind in KINDS for device in own.get(kind, [])]
        units = own.get("generator", [])
        is_simple = all(d["min_kw"] == 0 < d["cost_per_kw2h"] and "ramp_kw_per_hour" not in d for d in units)
        has_others = any(isinstance(value, list) and value for key, value in own.items() if key not in KINDS)
        if has_others or not is_simple or {"import_limit_kw", "export_limit_kw"} & own.keys():
            sys.exit(f"this example has only {KINDS}, no ramps or limits, and needs min_kw = 0 < cost_per_kw2h")
        self.done: list[list[Any]] = []  # For each step simulated, each device's detail.
        self.plans: dict[int, dict[int, float]] = {}  # By first step: each step's marginal price.

    def dispatch(self, step: int, price: float, known_steps: float = math.inf) -> list[Any]:
        """What each device does when a kWh is worth `price`. Steps not known yet are taken from the day before."""
        seen, details = step, []
        while seen >= known_steps:
            seen -= round(24 / self.run.step_hours)
        for kind, device in self.devices:
            detail = pb.DeviceDetail(name=device["name"], kind=kind)
            profile = device.get("profile", 1)
            if isinstance(profile, str):
                series = self.columns[profile]["history" if seen < 0 else "values"]
                profile = series[seen] if seen >= -len(series) else 0
            if kind == "load":
                detail.p_kw = -device["kw"] * profile
                detail.q_kvar = detail.p_kw * math.tan(math.acos(device["power_factor"]))
            elif kind == "generator":
                linear, square = device["cost_per_kwh"], device["cost_per_kw2h"]
                detail.on, detail.p_kw = True, min(max((price - linear) / (2 * square), 0), device["max_kw"])
                hourly = device["cost_per_hour"] + linear * detail.p_kw + square * detail.p_kw**2
                detail.cost = hourly * self.run.step_hours
            else:  # Curtails as the price falls just below zero, so that power is continuous in price.
                detail.curtailed_kw = device["kw"] * profile * min(max(-price / 1e-6, 0), 1)
                detail.p_kw = device["kw"] * profile - detail.curtailed_kw
            details.append(detail)
        return details

    def begin(self, request: Any) -> Table:
        if request.control != pb.CONTROL_ADMM or request.step > len(self.done):
            return {"failure": pb.Failure(reason="this agent needs --control admm, and a run that it has seen begin")}
        self.run, self.done = request, self.done[: request.step]
        self.plans = {first: plan for first, plan in self.plans.items() if first < request.step}
        ratings_kw = [device["max_kw" if kind == "generator" else "kw"] for kind, device in self.devices]
        return {"ready": pb.Ready(size_kw=max([1, *ratings_kw]))}

    def prepare(self, request: Any) -> Table:
        self.steps = range(request.first_step, request.first_step + request.steps)
        self.rounds: dict[int, list[float]] = {}
        return {"outlook": pb.Outlook()}

    def offer(self, request: Any) -> Table:
        """At the optimum, the devices' marginal cost is price - rho * (exchange - consensus). Bisection finds it."""
        known_steps = math.inf if self.run.perfect_foresight else self.steps.start
        terms, proposal, prices = request.active, pb.Proposal(), []
        for step, consensus, price, rho in zip(self.steps, terms.target, terms.price, terms.stiffness, strict=True):
            low, high = -1e6, 1e6
            for _ in range(64):
                middle = (low + high) / 2
                details = self.dispatch(step, middle, known_steps)
                p_kw = sum(d.p_kw for d in details)
                low, high = (middle, high) if middle < price - rho * (p_kw - consensus) else (low, middle)
            prices.append(middle)
            proposal.exchange.p_kw.append(p_kw)
            proposal.exchange.q_kvar.append(sum(d.q_kvar for d in details))
            proposal.cost += sum(d.cost for d in details)
        self.rounds[request.round] = prices
        if request.wants_bound:  # The least that its cost, less what the prices pay, can be.
            bound = 0.0
            for step, price, kvar_price in zip(self.steps, terms.price, request.reactive.price, strict=True):
                details = self.dispatch(step, price, known_steps)
                bound += sum(d.cost - self.run.step_hours * (price * d.p_kw + kvar_price * d.q_kvar) for d in details)
            proposal.bound = bound
        return {"proposal": proposal}

    def adopt(self, request: Any) -> Table:
        self.plans[self.steps.start] = dict(zip(self.steps, self.rounds[request.round], strict=True))
        return {"adopted": pb.Adopted()}

    def simulate(self, request: Any) -> Table:
        has_plan = request.guidance == pb.GUIDANCE_PLAN
        price = self.plans[max(self.plans)][request.step] if has_plan else request.import_price
        details = self.dispatch(request.step, price)
        self.done.append(details)
        return {"measurement": pb.Measurement(p_kw=sum(d.p_kw for d in details), q_kvar=sum(d.q_kvar for d in details))}

    def save(self, _: Any) -> Table:
        details = [detail for step in self.done for detail in step]
        curtailed_kwh = sum(d.curtailed_kw for d in details) * self.run.step_hours
        return {"totals": pb.Totals(operating_cost=sum(d.cost for d in details), curtailed_kwh=curtailed_kwh)}

    def collect(self, request: Any) -> Table:
        steps = self.done[request.first_step :][: request.steps] if self.settings["microgrid"]["share_detail"] else []
        return {"detail": pb.Detail(steps=[pb.StepDetail(devices=details) for details in steps])}


def load_protocol(channel: Any) -> None:
    """Fills `pb` from the coordinator's reflection service."""
    pool = descriptor_pool.DescriptorPool(reflection.ProtoReflectionDescriptorDatabase(channel))
    file = pool.FindFileContainingSymbol(SERVICE)
    for name, message in file.message_types_by_name.items():
        setattr(pb, name, message_factory.GetMessageClass(message))
    for enum in file.enum_types_by_name.values():
        vars(pb).update({value.name: value.number for value in enum.values})


def serve(bundle: Path, address: str) -> None:
    """Answers requests until Finish, and dials again whenever the stream breaks."""
    microgrid, heard = Microgrid(bundle), time.monotonic()
    tls = grpc.ssl_channel_credentials(*((bundle / f"{n}.pem").read_bytes() for n in ("ca", "key", "certificate")))
    study_id, name = microgrid.settings["study_id"], microgrid.settings["microgrid"]["name"]
    hello = dict(protocol_version=1, study_id=study_id, microgrid=name, instance=random.getrandbits(64))
    while True:
        answers: queue.SimpleQueue[Any] = queue.SimpleQueue()
        try:
            with grpc.secure_channel(address, tls, CHANNEL_OPTIONS) as channel:
                if not vars(pb):
                    load_protocol(channel)
                join = channel.stream_stream(
                    f"/{SERVICE}/Join", pb.AgentMessage.SerializeToString, pb.CoordinatorMessage.FromString
                )
                answers.put(pb.AgentMessage(hello=hello))
                for message in join(iter(answers.get, None)):
                    kind, heard = message.WhichOneof("request"), time.monotonic()
                    if kind == "finish":
                        sys.exit(message.finish.stopped_because or None)
                    answer = getattr(microgrid, kind)(getattr(message, kind))
                    answers.put(pb.AgentMessage(request_id=message.request_id, **answer))
        except grpc.RpcError as error:
            print(f"the coordinator at {address}: {error.details()}", file=sys.stderr)
            if error.code().name in REFUSALS or time.monotonic() - heard > microgrid.settings["wait_seconds"]:
                sys.exit(1)
        finally:
            answers.put(None)
        time.sleep(1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("bundle", type=Path, help="a microgrid's folder from `mmgsim split`")
    parser.add_argument("--connect", required=True, metavar="ADDR", help="the coordinator's host and port")
    arguments = parser.parse_args()
    serve(arguments.bundle, arguments.connect)
