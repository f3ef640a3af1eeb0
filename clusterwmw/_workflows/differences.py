"""Say which parameters tell apart the methods of one class."""

import inspect
import re
from collections.abc import Collection, Mapping
from typing import Any

from clusterwmw._estimands.estimator import estimates_ratio
from clusterwmw._workflows.methods import name_of, parameters_of

PARAMETERS = "parameters"  # the column of `compare` and `simulate` that holds the answer
_LONGEST_VALUE = 60


def differing_parameters(
    methods: Mapping[Any, Any], ignored: Collection[str] = ()
) -> dict[Any, str]:
    """Write, for each method, the parameters in which those of its class differ."""
    states = {name: _state(method) for name, method in methods.items()}
    texts = {}
    for name, method in methods.items():
        kin = [states[x] for x in methods if name_of(methods[x]) == name_of(method)]
        texts[name] = ", ".join(
            f"{key}={_shorten(value)}"
            for key, value in (states[name] | _as_meant(method)).items()
            if key not in ignored and len({state.get(key) for state in kin}) > 1
        )
    return texts


def _as_meant(method: Any) -> dict[str, str]:
    """Spell a default that stands for another value."""
    return {"null_value": "1"} if estimates_ratio(method) and not method.null_value else {}


def _state(method: Any) -> dict[str, str]:
    # Without `get_params`, the plain attributes are what the constructor stored.
    found = parameters_of(method) or getattr(method, "__dict__", {})
    return {
        key: _spell(value)
        for key, value in found.items()
        if not key.startswith("_") and not key.endswith("_") and key != "progress"
    }


def _spell(value: Any) -> str:
    """Write a value on one line. Texts can be compared, whatever the values are."""
    if inspect.isclass(value) or (callable(value) and hasattr(value, "__name__")):
        return str(value.__name__)
    if hasattr(value, "get_params"):
        return type(value).__name__  # its own parameters are listed separately
    # Copies of one object differ in their addresses.
    text = value if isinstance(value, str) else re.sub(r" at 0x[0-9a-fA-F]+", "", str(value))
    return " ".join(text.split())


def _shorten(text: str) -> str:
    return text if len(text) <= _LONGEST_VALUE else text[: _LONGEST_VALUE - 1] + "…"
