"""Settings. Each is one pydantic field, which gives its flag, variable and TOML key."""

import difflib
import re
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Annotated, Literal, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from spade_service.errors import UserError

Model = TypeVar("Model", bound=BaseModel)

_UNIT_SECONDS = {"": 1, "ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86400}
_DURATION = re.compile(r"(\d+(?:\.\d+)?)\s*(ms|s|m|h|d|)")
# Under `--max-clock-skew auto`: a timestamp may cost this part of the window, or these seconds.
_SKEW_PART = 0.1
_LEAST_SKEW = 5.0
_SKEW_WITHOUT_WINDOW = 3600.0


def parse_duration(text: str) -> float:
    """The seconds in `90s`, `10m`, `1h` or `7d`."""
    if (match := _DURATION.fullmatch(text.strip())) is None:
        raise ValueError("expected a duration such as 90s, 10m, 1h or 7d")
    return float(match[1]) * _UNIT_SECONDS[match[2]]


def _parse_skew(value: object) -> object:
    word = str(value).strip().lower()
    return word if word in ("auto", "off") else parse_duration(word)


def split_address(address: str) -> tuple[str, int]:
    """The host and port of `HOST:PORT`, where an IPv6 host stands in brackets."""
    match = re.fullmatch(r"(?:\[([^\s\]]+)\]|([^\s:/]+)):([0-9]{1,5})", address)
    if match is None or int(match[3]) > 65535:
        raise ValueError("expected HOST:PORT, with a port from 0 to 65535")
    return match[1] or match[2], int(match[3])


def _check_brokers(brokers: str) -> str:
    addresses = [address.strip() for address in brokers.split(",")]
    for address in addresses:
        split_address(address)
    return ",".join(addresses)


def _check_http(address: str) -> str:
    if address != "off":
        split_address(address)
    return address


def _check_topic(name: str) -> str:
    if name in (".", "..") or not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", name):
        raise ValueError("a topic name is 1 to 249 letters, digits, dots, dashes or underscores")
    return name


_Topic = Annotated[str, AfterValidator(_check_topic)]


class _Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class BrokerSettings(_Settings):
    """How to reach Kafka."""

    brokers: Annotated[str, AfterValidator(_check_brokers)] = Field(
        default="127.0.0.1:9092", description="Kafka brokers, as HOST:PORT[,HOST:PORT...]."
    )
    broker_timeout: float = Field(
        default=10,
        gt=0,
        le=3600,
        description="Seconds to wait for a broker to answer a request, as when starting.",
    )


class InputSettings(BrokerSettings):
    """Where the transactions are."""

    topic: _Topic = Field(default="transactions", description="The topic of transactions.")


class AlertSettings(BrokerSettings):
    """Where the alerts are."""

    alerts_topic: _Topic = Field(default="fraud-alerts", description="The topic of alerts.")


class ServiceSettings(AlertSettings, InputSettings):
    """What the service needs besides the detection options."""

    dead_letter_topic: _Topic = Field(
        default="transactions-dead-letter", description="The topic of rejected records."
    )
    group: str = Field(default="spade", min_length=1, description="The Kafka consumer group.")
    http: Annotated[str, AfterValidator(_check_http)] = Field(
        default="127.0.0.1:9464",
        description="HOST:PORT for /metrics, /healthz and /readyz, or off. "
        "Port 0 picks a free one.",
    )
    embedded: bool = Field(
        default=False,
        description="Run an in-memory broker inside the process, for trying Spade out.",
    )

    max_clock_skew: Annotated[float | Literal["auto", "off"], BeforeValidator(_parse_skew)] = Field(
        default="auto",
        description="How far a timestamp may lie after its record reached Kafka: 30s, 5m, auto "
        "for a tenth of the window, or off to let every timestamp in.",
    )

    def clock_skew(self, window: float | None) -> float | None:
        """`max_clock_skew` in seconds, or None for off."""
        if self.max_clock_skew == "auto":
            return _SKEW_WITHOUT_WINDOW if window is None else max(_SKEW_PART * window, _LEAST_SKEW)
        return None if self.max_clock_skew == "off" else self.max_clock_skew

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if len({self.topic, self.alerts_topic, self.dead_letter_topic}) < 3:
            raise ValueError(
                "--topic, --alerts-topic and --dead-letter-topic must be three different topics"
            )
        if self.embedded and "brokers" in self.model_fields_set:
            raise ValueError("give either --embedded or --brokers (SPADE_BROKERS), not both")
        return self


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def variable_of(name: str) -> str:
    return "SPADE_" + name.upper()


class SettingSources:
    """Flags, then variables, then a TOML file: the first that has a setting gives it.

    Each value keeps its origin, so that an error names the place to mend.
    """

    def __init__(
        self,
        names: Collection[str],
        flags: Mapping[str, object],
        environment: Mapping[str, str],
        file: Path | None,
    ) -> None:
        """`names` are the settings of every command, since all of them share one file."""
        self._given: dict[str, tuple[object, str]] = {}
        if file is not None:
            for name, value in _read_toml(file, names).items():
                self._given[name] = value, f"{name} in {file}"
        for name in names:
            if flags.get(name) is not None:
                self._given[name] = flags[name], flag_of(name)
            elif environment.get(variable_of(name)):
                self._given[name] = environment[variable_of(name)], variable_of(name)

    def build(self, model: type[Model]) -> Model:
        """The model with its fields filled in, or a UserError that lists every wrong value."""
        values = {name: self._given[name][0] for name in model.model_fields if name in self._given}
        try:
            return model.model_validate(values)
        except ValidationError as error:
            faults = {fault["loc"][:1]: fault["msg"] for fault in error.errors()}
            raise UserError(
                "; ".join(self._explain(place, message) for place, message in faults.items())
            ) from error

    def _explain(self, place: tuple[int | str, ...], message: str) -> str:
        message = message.removeprefix("Value error, ")
        if not place:
            return message
        name = str(place[0])
        if name not in self._given:
            return f"{flag_of(name)}: {message}"
        value, origin = self._given[name]
        return f"{origin} is {value!r}: {message}"


def _read_toml(file: Path, names: Collection[str]) -> dict[str, object]:
    try:
        table = tomllib.loads(file.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise UserError(f"cannot read the settings file {file}: {error.strerror}") from error
    except ValueError as error:
        raise UserError(f"{file} is not valid TOML: {error}") from error
    values = {key.replace("-", "_"): value for key, value in table.items()}
    for key in values:
        if key not in names:
            close = difflib.get_close_matches(key, names, n=1)
            advice = f"did you mean {close[0]}?" if close else f"known: {', '.join(sorted(names))}"
            raise UserError(f"{file} has the unknown setting {key!r}; {advice}")
    return values
