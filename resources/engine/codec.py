"""Fitted models as JSON, Parquet and XGBoost's own format. Never a pickle, which could run code."""

import importlib
import json
from dataclasses import fields, is_dataclass
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import BaseModel

from resources.engine.settings_reads import TracedSettings
from resources.store.manifest import encode

MODEL_FILE = "model.json"
INLINE_ARRAY_SIZE = 500
SAMPLED_VALUES = 10_000


def write_table(table: pa.Table, path: Path) -> None:
    # Chunk boundaries would otherwise show in the bytes, and so in the hash.
    table = table.combine_chunks()
    encodings = {name: _encoding(table[name]) for name in table.column_names}
    pq.write_table(
        table,
        path,
        compression="zstd",
        compression_level=1,
        write_statistics=[each.name for each in table.schema if pa.types.is_integer(each.type)],
        use_dictionary=[name for name, encoding in encodings.items() if not encoding],
        column_encoding={name: encoding for name, encoding in encodings.items() if encoding},
    )


def _encoding(column: pa.ChunkedArray) -> str | None:
    """Parquet's default, a dictionary, swells values that seldom repeat by a quarter or more."""
    if pa.types.is_signed_integer(column.type):
        return "DELTA_BINARY_PACKED"
    is_text = pa.types.is_string(column.type) or pa.types.is_large_string(column.type)
    if not (is_text or pa.types.is_floating(column.type)):
        return None
    sample = column[len(column) // 2 :][:SAMPLED_VALUES]
    if 2 * len(sample.unique()) > len(sample):
        return "DELTA_BYTE_ARRAY" if is_text else "BYTE_STREAM_SPLIT"
    return None if is_text else "BYTE_STREAM_SPLIT" if _splits_smaller(sample) else "PLAIN"


def _splits_smaller(sample: pa.ChunkedArray) -> bool:
    """Floats that repeat only because they were rounded still compress best a byte at a time."""
    values = np.ascontiguousarray(sample.drop_null().to_numpy())
    split = values.view(np.uint8).reshape(len(values), values.itemsize).T
    return len(pa.compress(split.tobytes(), "zstd")) < len(pa.compress(values.tobytes(), "zstd"))


def save_model(model: Any, folder: Path, code: str) -> None:
    """The code version is saved too: what a model predicts depends on its code as well."""
    (folder / MODEL_FILE).write_bytes(encode({"code": code, "model": _save(model, folder)}))


def load_model(folder: Path) -> Any:
    return _load(json.loads((folder / MODEL_FILE).read_bytes())["model"], folder)


def _save(value: Any, folder: Path) -> Any:
    def part(suffix: str) -> Path:
        return folder / f"part-{len(list(folder.iterdir()))}.{suffix}"

    def record(names: Any) -> dict[str, Any]:
        saved = {name: _save(getattr(value, name), folder) for name in names}
        return {"class": f"{type(value).__module__}:{type(value).__name__}", "fields": saved}

    match value:
        case np.generic():
            return value.item()
        case None | bool() | int() | float() | str():
            return value
        case date():
            return {"date": value.isoformat()}
        case TracedSettings():
            return _save(value.whole(), folder)
        case BaseModel():
            return record(type(value).model_fields)
        case tuple() if hasattr(value, "_fields"):
            return record(value._fields)
        case _ if is_dataclass(value):
            return record(field.name for field in fields(value) if field.init)
        case list():
            return [_save(item, folder) for item in value]
        case tuple():
            return {"tuple": _save(list(value), folder)}
        case dict():
            return {"dict": _save([list(item) for item in value.items()], folder)}
        case np.ndarray() if value.dtype.kind in "biuf":
            shape = {"shape": value.shape, "dtype": value.dtype.name}
            if value.size <= INLINE_ARRAY_SIZE:
                return {"array": value.ravel().tolist(), **shape}
            write_table(pa.table({"values": value.ravel()}), path := part("parquet"))
            return {"array": path.name, **shape}
        case pd.DataFrame():
            write_table(pa.Table.from_pandas(value), path := part("parquet"))
            return {"frame": path.name}
        case _ if type(value).__name__ == "Booster":
            value.save_model(path := part("ubj"))
            return {"booster": path.name}
    raise TypeError(f"A model cannot be stored with a {type(value).__name__} in it.")


def _load(saved: Any, folder: Path) -> Any:
    match saved:
        case list():
            return [_load(item, folder) for item in saved]
        case {"date": text}:
            return date.fromisoformat(text)
        case {"class": name, "fields": values}:
            return _model_class(name)(**{key: _load(item, folder) for key, item in values.items()})
        case {"tuple": items}:
            return tuple(_load(items, folder))
        case {"dict": items}:
            return dict(_load(items, folder))
        case {"array": values, "shape": shape, "dtype": dtype}:
            if isinstance(values, str):
                values = _read(folder / values)["values"].to_numpy()
            return np.array(values, dtype).reshape(shape)
        case {"frame": name}:
            return _read(folder / name).to_pandas(use_threads=False)
        case {"booster": name}:
            from xgboost import Booster

            return Booster(model_file=folder / name)
    return saved


def _read(path: Path) -> pa.Table:
    """A model has many small files, for which threads cost more than they save."""
    return pq.ParquetFile(path, pre_buffer=False).read(use_threads=False)


def _model_class(name: str) -> Any:
    module, _, class_name = name.partition(":")
    if module.startswith("onrisk."):
        found = getattr(importlib.import_module(module), class_name)
        if isinstance(found, type) and (
            is_dataclass(found) or issubclass(found, BaseModel | tuple)
        ):
            return found
    raise TypeError(f"{name} is not one of onrisk's models.")
