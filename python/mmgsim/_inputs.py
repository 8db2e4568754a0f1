"""Turns dicts, DataFrames and pandapower nets into the files and flags that the command takes."""

import datetime
import json
import os
import re
import shutil
import tempfile
import tomllib
import weakref
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
import tomli_w

from ._command import InputError, StrPath

Study = StrPath | Mapping[str, Any]
Series: TypeAlias = StrPath | pd.DataFrame
# A path, or a pandapower net. That package is optional, so its type cannot be named.
Feeder = Any

# Enough of a line to find it by.
MAX_QUOTED = 80


class Inputs:
    """Writes what is not yet a file into a folder, which lasts as long as this object.

    Within a `with` block, an error speaks of what the user gave, and not of those files.
    """

    def __init__(self) -> None:
        self._scratch = Scratch()
        self._frames = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        if isinstance(error, InputError):
            places = re.escape(f"{self._scratch.path}{os.sep}") + r"([\w-]+\.(?:toml|csv|json))(?::(\d+))?"
            error.args = (re.sub(places, self._describe_place, str(error)),)

    def _describe_place(self, place: re.Match[str]) -> str:
        path = self._scratch.path / place[1]
        what = {".toml": "the study", ".csv": "the DataFrame", ".json": "the net"}[path.suffix]
        if place[2] is None or path.suffix == ".json":
            return what
        line = path.read_text(encoding="utf-8").split("\n")[int(place[2]) - 1]
        return f"{what}, at `{line.strip(' ,')[:MAX_QUOTED]}`"

    def study_words(
        self, study: Study, overrides: Mapping[str, Any] | None, series: Series | None, feeder: Feeder
    ) -> list[str]:
        """A study's path and its `--set` flags."""
        replaced: dict[str, Any] = {}
        if series is not None:
            replaced["series"] = {"file": self._series_file(series)}
        if feeder is not None:
            replaced["feeder.file"] = self.feeder_file(feeder)
        given = overrides or {}
        path = self._study_file(study) if isinstance(study, Mapping) else path_word(study)
        return [path, *set_words(replaced), *set_words(given), *set_words(zone_of_start(study, given))]

    def feeder_file(self, feeder: Feeder) -> str:
        if isinstance(feeder, str | os.PathLike):
            return os.path.abspath(feeder)
        if not is_net(feeder):
            raise InputError(f"a feeder is a path or a pandapower net, not {type(feeder).__name__}")
        import pandapower

        path = self._scratch.path / "net.json"
        path.write_text(pandapower.to_json(feeder), encoding="utf-8")
        return str(path)

    def _series_file(self, series: Series | pd.Series) -> str:
        if isinstance(series, str | os.PathLike):
            return os.path.abspath(series)
        if not isinstance(series, pd.DataFrame | pd.Series):
            raise InputError(f"series are a path or a DataFrame, not {type(series).__name__}")
        return self._frame_file(with_time_first(pd.DataFrame(series)))

    def _frame_file(self, frame: pd.DataFrame) -> str:
        self._frames += 1
        path = self._scratch.path / f"dataframe-{self._frames}.csv"
        frame.to_csv(path, index=False)
        return str(path)

    def _study_file(self, study: Mapping[str, Any]) -> str:
        """Its paths are relative to the current folder, as a dict has none of its own."""
        tables = {"format": 1, **study}
        if isinstance(tables.get("series"), list | tuple):
            tables["series"] = [self._series_table(one) for one in tables["series"]]
        elif tables.get("series") is not None:
            tables["series"] = self._series_table(tables["series"])
        feeder = tables.get("feeder")
        if is_net(feeder):
            raise InputError('the feeder needs its band too: write {"file": net, "v_min_pu": 0.95, "v_max_pu": 1.05}')
        if isinstance(feeder, Mapping) and "file" in feeder:
            tables["feeder"] = {**feeder, "file": self.feeder_file(feeder["file"])}
        for key in ("microgrid", "forecast_table"):
            if isinstance(tables.get(key), list | tuple):
                tables[key] = [self._with_files(one) for one in tables[key]]
        path = self._scratch.path / "study.toml"
        path.write_text(tomli_w.dumps(plain(tables, "study")), encoding="utf-8")
        return str(path)

    def _with_files(self, value: Any) -> Any:
        """A table, or a part of one, in which each `file` is one that the command can find."""
        if isinstance(value, list | tuple):
            return [self._with_files(item) for item in value]
        if not isinstance(value, Mapping):
            return value
        table = {key: self._with_files(item) for key, item in value.items()}
        if isinstance(table.get("file"), pd.DataFrame):
            table["file"] = self._frame_file(table["file"])
        elif isinstance(table.get("file"), str):
            table["file"] = os.path.abspath(table["file"])
        return table

    def _series_table(self, series: Any) -> Mapping[str, Any]:
        table = series if isinstance(series, Mapping) else {"file": series}
        return {**table, "file": self._series_file(table["file"])} if "file" in table else table


class Scratch:
    """A folder that is removed with this object. A pickled copy takes the files along, and has a folder of its own."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="mmgsim-"))
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)

    def __reduce__(self) -> tuple[type[Self], tuple[()], dict[str, bytes]]:
        files = (path for path in self.path.rglob("*") if path.is_file())
        return type(self), (), {str(path.relative_to(self.path)): path.read_bytes() for path in files}

    def __setstate__(self, files: Mapping[str, bytes]) -> None:
        for name, content in files.items():
            (self.path / name).parent.mkdir(parents=True, exist_ok=True)
            (self.path / name).write_bytes(content)


def zone_of_start(study: Study, overrides: Mapping[str, Any]) -> dict[str, str]:
    """The override that gives a study with no zone that of its start, of which a text would keep only the offset."""
    time = overrides.get("time", study.get("time") if isinstance(study, Mapping) else None)
    table = time if isinstance(time, Mapping) else {}
    tzinfo = getattr(overrides.get("time.start", table.get("start")), "tzinfo", None)
    # zoneinfo and pytz have different names for it.
    zone = getattr(tzinfo, "key", None) or getattr(tzinfo, "zone", None)
    if zone is None or "time.zone" in overrides or table.get("zone"):
        return {}
    if time is None and not isinstance(study, Mapping) and states_zone(Path(study)):
        return {}
    return {"time.zone": zone}


def states_zone(study: Path) -> bool:
    try:
        return "zone" in tomllib.loads(study.read_text(encoding="utf-8-sig", errors="replace")).get("time", {})
    except (OSError, tomllib.TOMLDecodeError) as error:
        raise InputError(f"{study}: cannot tell whether it has a zone: {error}; set `time.zone` too") from None


def path_word(path: StrPath) -> str:
    """A path that the command cannot take for a flag."""
    text = os.fspath(path)
    return os.path.join(os.curdir, text) if text.startswith("-") else text


def is_net(value: object) -> bool:
    return any(kind.__name__ == "pandapowerNet" for kind in type(value).__mro__)


def with_time_first(frame: pd.DataFrame) -> pd.DataFrame:
    """The times are the index, unless that only counts the rows. They are then the first column of times."""
    if isinstance(frame.index, pd.PeriodIndex):
        frame = frame.to_timestamp()
    if not pd.api.types.is_integer_dtype(frame.index):
        return frame.reset_index(names=frame.index.name or "time", allow_duplicates=True)
    first = next((name for name in frame if pd.api.types.is_datetime64_any_dtype(frame[name])), None)
    if first is None and all(map(pd.api.types.is_numeric_dtype, frame.dtypes)):
        raise InputError("the DataFrame of series has no times; give it a DatetimeIndex, or a first column of times")
    return frame if first is None else frame.set_index(first).reset_index()


def plain(value: Any, key: str) -> Any:
    """A value in TOML's own types. A key whose value is None is left out."""
    if isinstance(value, Mapping):
        return {str(name): plain(item, f"{key}.{name}") for name, item in value.items() if item is not None}
    if isinstance(value, list | tuple | range | np.ndarray):
        return [plain(item, f"{key}.{index}") for index, item in enumerate(value)]
    if isinstance(value, np.datetime64):
        return pd.Timestamp(value).isoformat()
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, os.PathLike):
        return os.path.abspath(value)
    if isinstance(value, bool | int | float | str):
        return value
    raise InputError(f"{key} is a {type(value).__name__}; give a number, a text, a list or a dict")


def set_words(overrides: Mapping[str, Any]) -> list[str]:
    return [f"--set={key}={inline(plain(value, key))}" for key, value in overrides.items()]


def inline(value: Any) -> str:
    """A plain value as one line of TOML."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{inline(key)} = {inline(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(inline, value)) + "]"
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
