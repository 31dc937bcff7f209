"""YAML settings files, checked against pydantic models."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

import yaml
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from plumelens.datasets.text import read_text
from plumelens.datasets.zones import parse_zone
from plumelens.errors import InputError, suggest

_NULLS = ("", "~", "null", "Null", "NULL")


class Settings(BaseModel):
    """Refuses unknown keys, naming the nearest valid one. A key left empty takes its default."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, str_strip_whitespace=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        for key in given:
            if key not in cls.model_fields:
                raise ValueError(f"unknown key '{key}'. {suggest(str(key), cls.model_fields)}")
        return {key: value for key, value in given.items() if value is not None}


Schema = TypeVar("Schema", bound=Settings)


class _TextLoader(yaml.BaseLoader):
    """Leaves typing to the schema, so that `007`, `no`, `5e-5` and `+01:00` are not reinterpreted."""

    def construct_scalar(self, node: Any) -> Any:
        return None if node.style is None and node.value in _NULLS else super().construct_scalar(node)

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(problem=f"'{key.value}' is given twice", problem_mark=key.start_mark)
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


def read_yaml(path: Path) -> dict[str, Any]:
    try:
        given = yaml.load(read_text(path), _TextLoader)
    except yaml.MarkedYAMLError as error:
        place = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(
            f"{path}{place}: {error.problem}. Correct the YAML: indent with spaces, give each key once, "
            "and put quotes round a value that starts with { or *."
        ) from error
    except yaml.YAMLError as error:
        raise InputError(f"{path}: this is not YAML. Give a settings file like those in configs/.") from error
    if not isinstance(given, dict | None):
        raise InputError(f"{path}: expected lines of `key: value`. Give a settings file like those in configs/.")
    return given or {}


def read_settings(path: Path, schema: type[Schema]) -> Schema:
    return check_settings(read_yaml(path), schema, str(path), path.parent)


def check_settings(given: Mapping[str, Any], schema: type[Schema], source: str, folder: Path = Path()) -> Schema:
    try:
        return schema.model_validate(given, context={"folder": folder})
    except ValidationError as error:
        raise InputError(f"{source}: " + " ".join(_explain(problem) for problem in error.errors())) from error


def _explain(problem: Mapping[str, Any]) -> str:
    place = ".".join(str(part) for part in problem["loc"])
    if problem["type"] == "missing":
        return f"'{place}' is missing. Add it."
    if problem["type"] == "value_error":
        reason = str(problem["ctx"]["error"])
    else:
        reason = f"{problem['msg'][0].lower()}{problem['msg'][1:]}, but is {problem['input']!r}. Correct it"
    return (f"in '{place}': " if place else "") + reason + ("" if reason.endswith((".", "?")) else ".")


def as_list(value: Any) -> Any:
    """Lets a list of one be written without brackets."""
    return value if isinstance(value, list | tuple) else [value]


def _is_a_zone(name: str) -> str:
    parse_zone(name)
    return name


def _degrees(given: Any, hemispheres: str) -> Any:
    """51.16N, N 51.16 or 51°09'36"N. A number is left for the schema."""
    text = str(given).strip().upper().replace("\N{MINUS SIGN}", "-")
    match = re.fullmatch(
        r"([NSEW]?) *([-+]?)((?:\d+(?:[.,]\d+)?(?![\d.,])[^\w.,+-]*){1,3})([NSEW]?)",
        text.replace("\N{MASCULINE ORDINAL INDICATOR}", " "),
    )
    if not isinstance(given, str) or not match:
        return given
    side, parts = match[1] + match[4], [float(part.replace(",", ".")) for part in re.findall(r"[\d.,]+", match[3])]
    if side not in ("", *hemispheres) or (side and match[2]) or max(parts[1:], default=0) >= 60:
        raise ValueError(f"'{given}' is not such a coordinate. Write it like 51.16{hemispheres[0]} or -51.16")
    return sum(part / 60**index for index, part in enumerate(parts)) * (
        -1 if side == hemispheres[1] or match[2] == "-" else 1
    )


Latitude = Annotated[float, BeforeValidator(lambda given: _degrees(given, "NS")), Field(ge=-90, le=90)]
Longitude = Annotated[float, BeforeValidator(lambda given: _degrees(given, "EW")), Field(ge=-180, le=180)]
Zone = Annotated[str, AfterValidator(_is_a_zone)]
Patterns = Annotated[list[str], BeforeValidator(as_list)]


def write_settings(path: Path, comment: str, values: Mapping[str, Any]) -> None:
    text = yaml.safe_dump(dict(values), sort_keys=False, default_flow_style=None, allow_unicode=True)
    path.write_text(f"# {comment}\n{text}", encoding="utf-8")
