"""`sweep`, and the folder that it writes."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, cast

import pandas as pd

from ._api import Options, simulate
from ._choices import Control, Foresight, joined
from ._command import InputError, StrPath
from ._inputs import Feeder, Scratch, Series, Study, inline, plain
from ._planning import CoordinatorLike
from ._results import Folder, Result, read_csv

# A text that the command takes as it is, so that it needs no quotes in the tables.
PLAIN_WORD = re.compile(r"(?!(true|false|inf|nan)$)[A-Za-z][\w-]*")
# The keywords of `run` that make up a method.
METHOD_KEYWORD = re.compile(r"control|(controller|coordinator|forecaster)(s|_seconds|_fallback)?")


class Sweep(Folder):
    """Many runs. `Sweep(folder)` opens any that the command wrote. A notebook shows it as its report."""

    def __init__(self, folder: StrPath | Scratch) -> None:
        super().__init__(folder, "sweep.csv")

    def table(self, name: str = "sweep") -> pd.DataFrame:
        """`sweep`, with a row for each point; or `statistics`, with the means and differences over the seeds."""
        name = name.removesuffix(".csv")
        if name not in ("sweep", "statistics"):
            raise InputError(f'there is no table "{name}"; the tables are sweep and statistics')
        return read_csv(self.folder / f"{name}.csv")

    def __getitem__(self, row: int) -> Result:
        """The run in a row of `table()`."""
        within = self.table()["folder"].iloc[row]
        if pd.isna(within):
            raise InputError(f"the point in row {row} has no result; its `remarks` say why")
        return Result(self.folder / within)._held_by(self, within)

    def __repr__(self) -> str:
        return f"<Sweep of {len(self.table())} points, in {self.folder}>"


def sweep(
    study: Study,
    out: StrPath | None = None,
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
    seed: int | Iterable[int] | None = None,
    control: Control | Sequence[Control] = "central",
    foresight: Foresight | Sequence[Foresight] = "perfect",
    coordinator: CoordinatorLike | Mapping[str, CoordinatorLike] | None = None,
    methods: Mapping[str, Mapping[str, Any]] | None = None,
    set: Mapping[str, Any] | None = None,
    series: Series | None = None,
    feeder: Feeder = None,
    jobs: int | None = None,
    resume: bool = False,
    progress: bool = True,
) -> Sweep:
    """Simulates every combination of some values, seeds, controls and foresights.

    vary: the values of each key, such as {"forecast.noise": [0.1, 0.2]}. The first key runs across the charts.
    seed: one or several, such as range(20). By default the study's.
    coordinator: one of your own, or a mapping of names to several. Each is run beside the controls.
    methods: further methods of your own, by name. Each is a mapping of the keywords of `run` that say who decides,
        such as {"control": "independent", "controllers": {"farm": mine}}.
    jobs: how many points run at once. Those of your own methods run one at a time.
    resume: keep the finished points of your own methods in `out`, as those of the built-in controls always are.
    The other keywords are those of `run`.
    """
    words = ["sweep", f"--foresight={joined(foresight)}", *(axis_word(*axis) for axis in (vary or {}).items())]
    if seed is not None:
        words.append(f"--seed={','.join(map(str, seed)) if isinstance(seed, Iterable) else seed}")
    if jobs is not None:
        words.append(f"--jobs={jobs}")
    shared: Options = {"set": set, "series": series, "feeder": feeder, "resume": resume, "progress": progress}
    folder = Scratch() if out is None else out
    # All are checked before the first takes its time.
    own = [method_words(name, method) for name, method in (methods or {}).items()]
    for flags, options in own:
        simulate([*words, *flags, "--shard=0/1"], study, folder, {**shared, **options})
    words += [f"--control={joined(control)}", *(f"--include={name}" for name in methods or {})]
    return Sweep(simulate(words, study, folder, {**shared, "coordinator": coordinator}))


def axis_word(key: str, values: Iterable[Any]) -> str:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"`vary` needs a list of values for {key}, not {values!r}")
    texts = (one if isinstance(one, str) and PLAIN_WORD.fullmatch(one) else inline(plain(one, key)) for one in values)
    return f"--vary={key}={','.join(texts)}"


def method_words(name: str, method: Mapping[str, Any]) -> tuple[list[str], Options]:
    """The flags and the keywords that run one of the user's methods."""
    if not isinstance(method, Mapping):
        raise TypeError(f'the method {name} must be a mapping of keywords, such as {{"coordinator": mine}}')
    if unknown := [key for key in method if not METHOD_KEYWORD.fullmatch(key)]:
        raise TypeError(f"the method {name} has `{unknown[0]}`, which does not say who decides; give that to `sweep`")
    options = dict(method)
    control = options.pop("control", "central" if options.get("coordinator") is None else "own")
    return [f"--name={name}", f"--control={control}"], cast(Options, options)
