"""PVGIS's JSON, which holds the same table as its CSV."""

import json

import pandas as pd

from pvfast.io.tabular.files import ReadError, as_utf8


def is_json(content: bytes) -> bool:
    """Tell whether these bytes start a JSON object."""
    return content[:64].replace(b"\x00", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")[:1] == b"{"


def as_csv(content: bytes) -> bytes:
    """Return a typical year or an hourly series as PVGIS would have written it in CSV."""
    try:
        document = json.loads(as_utf8(content, None, []))
        outputs, place = document["outputs"], document.get("inputs", {}).get("location", {})
        table = pd.DataFrame(outputs["tmy_hourly"] if "tmy_hourly" in outputs else outputs["hourly"])
        lines = [f"{key.replace('_', ' ')}: {value}\n" for key, value in place.items()]
    except (ValueError, RecursionError):
        raise ReadError("its JSON is damaged or cut short") from None
    except (KeyError, TypeError, AttributeError):
        raise ReadError("it is JSON, but not a typical year or an hourly series from PVGIS") from None
    return ("".join(lines) + table.to_csv(index=False)).encode()
