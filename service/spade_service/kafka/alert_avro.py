"""The alert's Avro schema, derived from its model. As a program, prints schemas/alert.avsc."""

import json
from datetime import datetime
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from spade_service.detection.alerts import Alert

_TYPES = {
    str: "string",
    bool: "boolean",
    int: "long",
    float: "double",
    datetime: {"type": "long", "logicalType": "timestamp-micros"},
}


def alert_avro_schema() -> str:
    return json.dumps(_type(Alert, set()), indent=2) + "\n"


def _type(annotation: Any, defined: set[str]) -> object:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin in (Union, UnionType):
        (inner,) = (argument for argument in arguments if argument is not NoneType)
        return ["null", _type(inner, defined)]
    if origin is list:
        return {"type": "array", "items": _type(arguments[0], defined)}
    # Not an enum, whose older readers would fail on a new symbol.
    if origin is Literal:
        return _TYPES[type(arguments[0])]
    if not issubclass(annotation, BaseModel):
        return _TYPES[annotation]
    name = f"spade.{annotation.__name__}"
    if name in defined:
        return name
    defined.add(name)
    fields = [_field(key, field, defined) for key, field in annotation.model_fields.items()]
    return {"type": "record", "name": name, "doc": annotation.__doc__ or "", "fields": fields}


def _field(name: str, field: FieldInfo, defined: set[str]) -> dict[str, object]:
    entry = {"name": name, "type": _type(field.annotation, defined)}
    if not field.is_required():
        entry["default"] = field.get_default(call_default_factory=True)
    if field.description:
        entry["doc"] = field.description
    return entry


if __name__ == "__main__":
    print(alert_avro_schema(), end="")
