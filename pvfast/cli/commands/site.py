"""The options that place modules at a site."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import pvfast
from pvfast.cli import terminal


@dataclasses.dataclass
class Site:
    """How the modules stand. With these, the weather is a weather service's file."""

    tilt: Annotated[
        float | None, Option(help="Degrees from horizontal. The weather then gives horizontal irradiance.")
    ] = None
    azimuth: Annotated[float | None, Option(help="Degrees clockwise from north.", show_default="180")] = None
    gcr: Annotated[float | None, Option(help="A row's slope length over the distance between rows.")] = None
    tracker: Annotated[
        bool, Option("--tracker", help="Single-axis tracking; --tilt and --azimuth are those of the axis.")
    ] = False
    backtrack: Annotated[
        bool | None,
        Option("--backtrack/--no-backtrack", help="Avoid shading the next row.", show_default="yes"),
    ] = None
    max_angle: Annotated[float | None, Option(help="A tracker's largest rotation.", show_default="60")] = None
    height: Annotated[
        float | None, Option(help="Of a row's middle, over its slope length.", show_default="0.75")
    ] = None
    albedo: Annotated[float | None, Option(help="Of the ground; by default the file's, or 0.2.")] = None
    latitude: Annotated[float | None, Option(help="Degrees north, if the file does not say.")] = None
    longitude: Annotated[float | None, Option(help="Degrees east, if the file does not say.")] = None
    timezone: Annotated[str | None, Option(help="Hours from UTC, or a name, if the file does not say.")] = (
        None
    )
    label: Annotated[str | None, Option(help="Whether a time is its interval's start, middle or end.")] = None
    noct: Annotated[
        float | None, Option(min=20, max=90, help="The modules' NOCT in °C, in place of their own.")
    ] = None

    @property
    def tilted(self) -> bool:
        """Whether the weather is to be transposed."""
        return self.tilt is not None or self.tracker

    def check(self) -> None:
        """Refuse options that would have no effect."""
        given = [name for name, value in self._given().items() if name != "noct"]
        if given and not self.tilted:
            raise ValueError(f"--{given[0].replace('_', '-')} needs --tilt")

    def _given(self) -> dict[str, Any]:
        given = {name: value for name, value in dataclasses.asdict(self).items() if value is not None}
        return {name: value for name, value in given.items() if name != "tracker" or value}

    def with_noct(self, modules: Any) -> Any:
        """Return the modules with the NOCT that was given, if any."""
        return modules if self.noct is None else modules.assign(noct=self.noct)

    def weather(self, path: Path, **reading: Any) -> Any:
        """Read a weather service's file, and say which models were applied to it."""
        given: dict[str, Any] = {"tilt": 0.0} | self._given()
        if self.timezone and self.timezone.lstrip("+-").replace(".", "", 1).isdecimal():
            given["timezone"] = float(self.timezone)
        weather = pvfast.site_weather(path, **given, **reading)
        place = f"{weather.attrs['latitude']:g}° N, {weather.attrs['longitude']:g}° E"
        terminal.say(f"At {place}, by pvlib: {weather.attrs['models']}.")
        return weather
