"""Passwords and tokens. The settings hold only where one is kept, so they are safe to print."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from ctbn_stream.config.values import Text
from ctbn_stream.errors import InputError


@dataclass(frozen=True)
class SecretSource:
    """The environment variable or the file that holds a secret."""

    env: str | None = None
    file: str | None = None

    def read(self, key: str) -> str:
        """Returns the secret's current value. `key` names the setting in errors.

        Errors omit the variable's name and the path, in case the secret was put there by mistake.
        """
        if self.env is not None:
            value, place = os.environ.get(self.env, ""), f"the variable that {key}.env names"
        else:
            place = f"the file that {key}.file names"
            try:
                value = Path(self.file or "").expanduser().read_text("utf-8-sig")
            except OSError as error:
                raise InputError(f"cannot read {place}: {error.strerror}") from None
            except ValueError:
                raise InputError(f"{place} is not UTF-8 text") from None
        if not (value := value.rstrip("\r\n")):
            raise InputError(f"{place} is {'empty' if self.env is None else 'unset or empty'}")
        return value


def _parse(value: Any) -> SecretSource:
    given = [item for item in value.items() if item[1]] if isinstance(value, dict) else []
    if len(given) == 1:
        ((kind, place),) = given
        if kind in ("env", "file") and isinstance(place, str):
            return SecretSource(**{kind: place})
    raise ValueError("a secret is not written in the settings: give {env: NAME} or {file: PATH}")


def _write(source: SecretSource) -> dict[str, str | None]:
    return {"file": source.file} if source.env is None else {"env": source.env}


Secret = Annotated[SecretSource, Text(_parse, _write)]
"""The type of a setting that is written `{env: NAME}` or `{file: PATH}`."""
