"""The settings of a run's burns and events."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.orbits.burns import RTN, Burn, FiniteBurn
from chebgrav.orbits.events import Altitude, Apsis, Detector, Eclipse, Node, checked_events
from chebgrav.scenarios.bodies import Time
from chebgrav.scenarios.user_code import Function
from chebgrav.settings import KM, Number, Section, Setting, Several, Text, Values, Vector, numbers, within

_HOURS = Number("hours", unit="hours")
_SECONDS = Number("seconds", unit="s", excludes=(_HOURS,))
_EPOCH = Time("epoch", excludes=(_HOURS, _SECONDS))
_DELTA_V = Vector("delta_v", parts=numbers("m/s", "first", "second", "third"))
_THRUST = Vector("thrust", parts=numbers("N", "first", "second", "third"), excludes=(_DELTA_V,))
_DURATION = Number("duration", unit="s", positive=True, needs=_THRUST)
_ISP = Number("isp", unit="s", positive=True)
_FRAME = Text("frame", default=RTN)
_EXAMPLE = "hours=1.5,delta_v=[0,2,0]"

BURNS = Several(
    "burn",
    f"A burn, such as '{_EXAMPLE}'. Its time is hours, seconds or an epoch. It has delta_v in m/s, or else "
    "thrust in N with duration and isp in s. Its frame is RTN unless that is given.",
    each=Section(
        "burn", keys=(_HOURS, _SECONDS, _EPOCH, _DELTA_V, _THRUST, _DURATION, _ISP, _FRAME), example=_EXAMPLE
    ),
)
MASS = Number("mass", "The spacecraft's mass at the start, which a thrust needs.", unit="kg", positive=True)

_KINDS: dict[str, Detector] = {
    "node": Node(),
    **{f"{word}-node": Node(only=word) for word in Node.words},
    "apsis": Apsis(),
    **{word: Apsis(only=word) for word in Apsis.words},
    "eclipse": Eclipse(),
    **{word.replace(" ", "-"): Eclipse(only=word) for word in Eclipse.words if "umbra" in word},
}
_ALTITUDES = {"altitude": None, **{f"{word}-altitude": word for word in Altitude.words}}


class _Events(Setting[tuple[Detector, ...]]):
    """Names with commas between them, or one function."""

    def placeholder(self) -> str:
        return "NAME,..."

    def read(self, label: str, value: Any, folder: Path | None) -> tuple[Detector, ...]:
        text = Text().read(label, value, folder)
        if ".py:" in text.lower():
            return checked_events([Function().read(label, text, folder)])
        return tuple(self._named(label, word) for word in text.split(",") if word.strip())

    def _named(self, label: str, text: str) -> Detector:
        words, equals, height = text.lower().partition("=")
        name = "-".join(words.replace("_", " ").split())
        if name not in _ALTITUDES:
            valid = *_KINDS, "altitude=KM", "FILE.py:NAME"
            return _KINDS[checks.choice(label, text if equals else name, valid)]
        try:
            return Altitude(KM * float(height), only=_ALTITUDES[name])
        except (ValueError, ChebgravError):
            raise ChebgravError(
                f"{label} must give an altitude in km of at least 0, as in altitude=100; got "
                f"{checks.shown(text)}"
            ) from None


EVENT_NAMES = (
    f"{', '.join(_KINDS)}, altitude=KM, ascending-altitude=KM or descending-altitude=KM; "
    "or the zeros of your own FILE.py:NAME"
)
EVENTS = Several("events", f"List these events: {EVENT_NAMES}.", each=_Events())
STOP = Several("stop", "End the run at the first of these events.", each=_Events())
MISSION_SETTINGS = (BURNS, MASS, EVENTS, STOP)


def _burn(keys: Values) -> Burn | FiniteBurn:
    times = [time for time in (keys.get(_HOURS), keys.get(_SECONDS), keys.get(_EPOCH)) if time is not None]
    if not times:
        raise ChebgravError("it needs a time: hours, seconds or epoch")
    if _DELTA_V in keys:
        return Burn(times[0], keys[_DELTA_V], keys[_FRAME], isp=keys.get(_ISP))
    if not (_THRUST in keys and _DURATION in keys and _ISP in keys):
        raise ChebgravError("it needs either delta_v, or all of thrust, duration and isp")
    return FiniteBurn(times[0], keys[_DURATION], keys[_THRUST], keys[_FRAME], isp=keys[_ISP])


def burns_from(values: Values) -> list[Burn | FiniteBurn]:
    """Those that BURNS describes."""
    burns = []
    for number, keys in enumerate(values[BURNS], 1):
        with within(f"burn {number}"):
            burns.append(_burn(keys))
    return burns


def stops_from(values: Values) -> list[Detector]:
    """The events of STOP."""
    return [replace(event, stop=True) for group in values[STOP] for event in group]


def mission_from(values: Values) -> dict[str, Any]:
    """The arguments `burns`, `mass` and `events` of `propagate` that MISSION_SETTINGS describe."""
    events = [*(event for group in values[EVENTS] for event in group), *stops_from(values)]
    return {"burns": burns_from(values), "mass": values.get(MASS), "events": events}
