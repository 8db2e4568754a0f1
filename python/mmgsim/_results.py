"""Result folders, read as dicts and DataFrames."""

import contextlib
import html
import io
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import pandas as pd

from ._command import InputError, StrPath, output
from ._inputs import Scratch, path_word

# These hold users' names, which stay text even where they look like numbers or "NA".
TEXT_COLUMNS = ("microgrid", "device", "bus", "branch", "element", "series", "event", "source", "party", "refuser")
# The interim file goes only after the final one has come, so in this order a run that ends meanwhile is not missed.
SUMMARIES = ("summary.json", ".interim-summary.json", "summary.json")
REPORT_HEIGHT_PX = 800
OWN_BASE = '<base href="about:srcdoc">'


class Folder:
    """What a run's and a comparison's folders have in common."""

    def __init__(self, folder: StrPath | Scratch, *signs: str) -> None:
        # A scratch folder lasts for as long as something holds it.
        self._root = folder if isinstance(folder, Scratch) else Path(folder).absolute()
        self._within = ""
        if not any((self.folder / sign).is_file() for sign in signs):
            raise InputError(f"{self.folder} has no {signs[0]}, so it holds no {type(self).__name__.lower()}")

    def _held_by(self, parent: "Folder", within: str) -> Self:
        """Keeps the parent's scratch folder for as long as this lasts."""
        self._root, self._within = parent._root, within
        return self

    @property
    def folder(self) -> Path:
        return (self._root.path if isinstance(self._root, Scratch) else self._root) / self._within

    @property
    def report(self) -> Path:
        """The report, which opens offline in any browser."""
        return self.folder / "report.html"

    def _repr_html_(self) -> str | None:
        if not (report := self.report).is_file():
            return None
        # Without a base of its own, a link within the report would lead to the notebook.
        page = html.escape(report.read_text(encoding="utf-8").replace("<title>", f"{OWN_BASE}<title>", 1))
        style = f"width: 100%; height: {REPORT_HEIGHT_PX}px; border: 0"
        sandbox = "allow-scripts allow-downloads allow-modals"
        return f'<iframe title="mmgsim report" sandbox="{sandbox}" style="{style}" srcdoc="{page}"></iframe>'


class Result(Folder):
    """One run. `Result(folder)` opens any that the command wrote. A notebook shows it as its report.

    Of a run that is under way, it holds the steps that were done when it was opened.
    """

    def __init__(self, folder: StrPath | Scratch) -> None:
        super().__init__(folder, *SUMMARIES)
        self.summary = read_summary(self.folder)

    @property
    def _is_under_way(self) -> bool:
        return "steps_saved" in self.summary

    @property
    def report(self) -> Path:
        """The report, which opens offline in any browser. That of a run which is under way is written now."""
        if self._is_under_way:
            output(["report", path_word(self.folder)])
        return super().report

    @property
    def tables(self) -> list[str]:
        """The names that `table` takes."""
        return sorted(path.stem for path in self.folder.glob("*.csv"))

    def table(self, name: str) -> pd.DataFrame:
        """A table such as "devices" or "buses", with its times parsed."""
        name = name.removesuffix(".csv")
        if name not in self.tables:
            raise InputError(f'there is no table "{name}"; the tables are {", ".join(self.tables)}')
        table = self._rows_so_far(name) if self._is_under_way else read_csv(self.folder / f"{name}.csv")
        zone = self.summary["provenance"]["settings"]["time"].get("zone")
        times = pd.to_datetime(table["time"], format="ISO8601", utc=zone is not None)
        table["time"] = times if zone is None else times.dt.tz_convert(zone)
        return table

    def _rows_so_far(self, name: str) -> pd.DataFrame:
        """The tables grow while they are read, so this leaves out a row that is half written, and later steps."""

        def whole_rows(name: str) -> pd.DataFrame:
            return read_csv(io.BytesIO((self.folder / f"{name}.csv").read_bytes().rpartition(b"\n")[0]))

        table, times = whole_rows(name), whole_rows("substation")["time"][: self.summary["steps_done"]]
        return table[table["time"].isin(times)].reset_index(drop=True)

    def __repr__(self) -> str:
        summary = self.summary
        cost = f"{summary['total_cost']:.2f} {summary['currency']}".strip()
        return f"<Result {summary.get('name', summary['control'])}-{summary['foresight']}: {cost}, in {self.folder}>"


class Comparison(Folder):
    """Several runs. `comparison["admm-perfect"]` is one's Result. A notebook shows it as its report."""

    def __init__(self, folder: StrPath | Scratch) -> None:
        super().__init__(folder, "comparison.csv")
        self.runs = {name: Result(self.folder / name)._held_by(self, name) for name in self.table().index}

    def table(self, name: str = "comparison") -> pd.DataFrame:
        """A row for each run; `settlement` or `refusals`; or else one table of all the runs, each named in `run`."""
        if name.removesuffix(".csv") == "comparison":
            return read_csv(self.folder / "comparison.csv").set_index("run")
        if name.removesuffix(".csv") in ("settlement", "refusals"):
            return read_csv(self.folder / f"{name.removesuffix('.csv')}.csv")
        tables = {run: result.table(name) for run, result in self.runs.items()}
        return pd.concat(tables, names=["run"]).reset_index("run").reset_index(drop=True)

    def __getitem__(self, run: str) -> Result:
        return self.runs[run]

    def __repr__(self) -> str:
        return f"<Comparison of {', '.join(self.runs)}, in {self.folder}>"


@dataclass(frozen=True)
class Flow:
    """An AC power flow. `buses` has `v_pu` by bus, or on an unbalanced feeder by BUS.NODE."""

    losses_kw: float
    import_kw: float
    import_kvar: float
    buses: pd.DataFrame
    taps: dict[str, float]
    capacitors: dict[str, int]


def read_summary(folder: Path) -> dict[str, Any]:
    for name in SUMMARIES:
        with contextlib.suppress(FileNotFoundError):
            return dict(json.loads((folder / name).read_bytes()))
    raise InputError(f"{folder} no longer holds a result")


def read_csv(path: Path | io.BytesIO) -> pd.DataFrame:
    table = pd.read_csv(path, dtype=dict.fromkeys(TEXT_COLUMNS, str), keep_default_na=False, na_values=[""])
    for column in table.columns.intersection(list(TEXT_COLUMNS)):
        # A name that a spreadsheet would take for a formula is written behind an apostrophe.
        table[column] = table[column].fillna("").str.removeprefix("'")
    return table
