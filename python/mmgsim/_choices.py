"""The words that the command takes for a control and a foresight."""

from collections.abc import Sequence
from typing import Literal, TypeAlias

Control: TypeAlias = Literal["central", "admm", "peer", "independent", "rule", "learned", "envelope", "own"]
Foresight: TypeAlias = Literal["perfect", "day-ahead", "rolling"]


def joined(words: str | Sequence[str]) -> str:
    return words if isinstance(words, str) else ",".join(words)
