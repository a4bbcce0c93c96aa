"""What a stored result was made from."""

import hashlib
import json
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from functools import cached_property
from typing import Any, Self

from onrisk.quarters import Quarter

# The partition of whatever does not depend on the valuation date.
EXTRACTS = "extracts"
# All that a step leaves when it crashes.
FAULT_FILE = "traceback.txt"


def address(asset: str, quarter: Quarter | None) -> str:
    """How one partition of one asset is named: `2023Q4/reserves`, `extracts/raw_claims`."""
    return f"{quarter or EXTRACTS}/{asset}"


def split_address(text: str) -> tuple[str, Quarter | None]:
    partition, asset = text.split("/")
    return asset, None if partition == EXTRACTS else Quarter.parse(partition)


def encode(document: Any) -> bytes:
    return (json.dumps(document, indent=1, sort_keys=True) + "\n").encode()


def fingerprint(document: Any) -> str:
    return hashlib.sha256(encode(document)).hexdigest()


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


@dataclass(frozen=True)
class Manifest:
    """A result is up to date while its code, libraries, settings and inputs are as recorded.

    `files` maps each file of the result to its SHA-256. `inputs` lists the address and content
    hash of each result that the step read, in the order that it read them. `settings` holds the
    values that it read. A step that could not be done is recorded too, with its `refusal`.
    """

    address: str
    files: dict[str, str]
    inputs: list[list[str]] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)
    code: str = ""
    source: str = ""
    libraries: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    refusal: str | None = None
    made_at: str = field(default_factory=now)

    @classmethod
    def decode(cls, content: bytes) -> Self:
        """It keeps the id of its bytes, even once a later version has given it more fields."""
        manifest = cls(**json.loads(content))
        vars(manifest)["id"] = hashlib.sha256(content).hexdigest()
        return manifest

    @property
    def asset(self) -> str:
        return split_address(self.address)[0]

    @property
    def partition(self) -> str:
        return self.address.partition("/")[0]

    @property
    def is_fault(self) -> bool:
        """Whether the step crashed, or rests on one that did. A plain refusal is an answer."""
        return self.refusal is not None and FAULT_FILE in self.files

    @cached_property
    def folder(self) -> str:
        """The name that its files are stored under."""
        return fingerprint(self.files)

    @cached_property
    def content(self) -> str:
        """The hash of all that a later step can see of it."""
        return fingerprint([self.files, self.notes, self.refusal])

    @cached_property
    def id(self) -> str:
        return fingerprint(asdict(self))
