"""The base of the radar's configuration and options: strict, frozen, and with readable errors."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from tonecount._text_forms import from_text
from tonecount.options import _first_fault, _plain_values


class Model(BaseModel):
    """Built from Python or JSON values, where `None` means the default. Raises `InputError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)

    def __init__(self, /, **values: Any) -> None:
        plain = _plain_values(values, type(self))
        try:
            super().__init__(**plain)
        except ValidationError as invalid:
            raise _first_fault(invalid) from None

    @classmethod
    def from_text(cls, values: Mapping[str, str]) -> Self:
        """From a query string or flags. Any value may be JSON, and a list may lack its brackets."""
        return cls(**from_text(values, cls))

    def given(self) -> dict[str, Any]:
        """The fields that were set, ready for JSON or for the constructor."""
        return self.model_dump(exclude_unset=True)

    def replace(self, **changes: Any) -> Self:
        """A copy with these fields changed, and checked again."""
        return type(self)(**self.given() | changes)
