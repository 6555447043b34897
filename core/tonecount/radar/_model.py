"""The base of the radar's configuration and options: strict, frozen, and with readable errors."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from tonecount.options import _first_fault, _from_text, _json_or_text, _plain, reject_unknown

_TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


class Model(BaseModel):
    """Built from Python or JSON values, where `None` means the default. Raises `InputError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)

    def __init__(self, /, **values: Any) -> None:
        fields = type(self).model_fields
        reject_unknown(values, fields)
        plain = {name: _plain(value) for name, value in values.items() if value is not None}
        for name, value in plain.items():
            is_whole = fields[name].annotation in (int, int | None)
            if is_whole and isinstance(value, float) and value.is_integer():
                plain[name] = int(value)  # JSON does not tell 8 from 8.0
        try:
            super().__init__(**plain)
        except ValidationError as invalid:
            raise _first_fault(invalid) from None

    @classmethod
    def from_text(cls, values: Mapping[str, str]) -> Self:
        """From a query string or flags. Any value may be JSON, and a list may lack its brackets."""
        reject_unknown(values, cls.model_fields)
        parsed: dict[str, Any] = {}
        for name, text in values.items():
            if cls.model_fields[name].annotation in (bool, bool | None):
                parsed[name] = _TRUTHS.get(text.strip().lower(), text)
            elif name in ("positions", "calibration", "channel_gains") and ":" in text:
                parsed[name] = _from_text("positions", text)  # all are lists of pairs
            elif isinstance(value := _json_or_text(text), str) and "," in text:
                parsed[name] = _json_or_text(f"[{text}]")
            else:
                parsed[name] = value
        return cls(**parsed)

    def given(self) -> dict[str, Any]:
        """The fields that were set, ready for JSON or for the constructor."""
        return self.model_dump(exclude_unset=True)

    def replace(self, **changes: Any) -> Self:
        """A copy with these fields changed, and checked again."""
        return type(self)(**self.given() | changes)
