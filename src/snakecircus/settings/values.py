"""Types that take values as people type them, and give each meaning one form."""

import math
import os
import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, WithJsonSchema

from snakecircus.textfiles.headers import UNIT_WORDS
from snakecircus.textfiles.numbers import parse_number

MAX_CHANNEL = 1_000_000
YES = {"true", "yes", "on", "y", "1", "1.0"}
NO = {"false", "no", "off", "n", "0", "0.0"}
# What spreadsheets in other languages make of a typed True or False.
YES |= {"vrai", "wahr", "verdadero", "vero", "waar"}
NO |= {"faux", "falsch", "falso", "onwaar"}


def is_nothing(value: Any) -> bool:
    return value is None or (isinstance(value, str) and value.strip().lower() in {"", "none", "null", "~"})


def word(value: Any) -> Any:
    """A choice, in lower case and with hyphens."""
    return re.sub(r"[\s_]+", "-", value.strip().lower()) if isinstance(value, str) else value


def number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("not a number")
    if not isinstance(value, str):
        return value
    text = value.strip().lower()
    if text == "auto":
        return text
    if text in {"inf", ".inf", "infinity", "np.inf", "numpy.inf"}:
        return math.inf
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise ValueError("the comma could mark thousands or decimals, so write it without one")
    return parse_number(re.sub(r"(?<=\d)[ _'](?=\d{3}(\D|$))", "", text))


def count(value: Any) -> Any:
    if isinstance(value, str) and re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", value.strip()):
        raise ValueError("the point could mark thousands or decimals, so write it without one")
    return number(value)


def flag(value: Any) -> Any:
    text = str(value).strip().lower() if isinstance(value, str | int | float) else value
    return text in YES if isinstance(text, str) and text in YES | NO else text


def text(value: Any) -> Any:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return str(value)
    return value.strip() if isinstance(value, str) else os.fspath(value) if isinstance(value, os.PathLike) else value


def items(value: Any) -> Any:
    """`300, auto`, `(0.3, 30)` and `0,3; 30` as lists."""
    if not isinstance(value, str):
        return [value] if isinstance(value, int | float) else value
    inner = value.strip().strip("()[]").strip()
    separator = ";" if ";" in inner else r",\s+" if re.fullmatch(r"\d+(,\d+)?,\s+\w+(,\d+)?", inner) else r"[,\s]"
    return [item.strip(" '\"") for item in re.split(separator, inner) if item.strip()]


def band(value: Any) -> Any:
    """Early releases of SpyKING CIRCUS took the lower edge alone."""
    edges = items(value)
    return [edges[0], "auto"] if isinstance(edges, list | tuple) and len(edges) == 1 else edges


def channel_list(value: Any) -> Any:
    if value is None or value == {}:
        return []
    listed = re.findall(r"[^\s,;()\[\]]+", value) if isinstance(value, str) else items(value)
    if not isinstance(listed, list | tuple) or not all(isinstance(item, str | int | float) for item in listed):
        raise ValueError("not a list of channels")
    return sorted({number(item) for item in listed}, key=float)


def channels(value: Any) -> Any:
    """`[3, 7]` or `{1: [3, 7]}`, which a sheet's cell holds as text."""
    if isinstance(value, str) and value.strip().startswith("{"):
        group = r"['\"]?\b(\w+)['\"]?\s*:\s*([\[(][^\]):]*[\])]|\d+)"
        if re.sub(group, "", value).strip("{}, \t\n"):
            raise ValueError("not a list of channels for each group")
        value = dict(re.findall(group, value))
    if isinstance(value, dict) and value:
        return {str(group): channel_list(value[group]) for group in sorted(value, key=str)}
    return channel_list(value)


def sample_type(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    name = re.sub(r"^(np|numpy)\.", "", value.strip().lower())
    if code := re.fullmatch(r"[<=|]?([iuf])([1248])", name):
        return {"i": "int", "u": "uint", "f": "float"}[code[1]] + str(8 * int(code[2]))
    return {"short": "int16", "ushort": "uint16", "single": "float32", "double": "float64"}.get(name, name)


def image_format(value: Any) -> Any:
    if isinstance(switch := flag(value), bool):
        return "png" if switch else "none"
    return word(value).lstrip(".").replace("jpeg", "jpg") if isinstance(value, str) else value


def reader_name(value: Any) -> Any:
    """A format's name is folded to lower case; the path and class of a user's own reader are not."""
    name = text(value)
    return re.sub(r"[\s-]+", "_", name.lower()) if isinstance(name, str) and not re.search(r"[.:]", name) else name


def export_choice(value: Any) -> Any:
    choice = word(value)
    short = {"prompt": "all", "a": "all", "s": "some", "n": "none"}
    return short.get(choice, choice) if isinstance(choice, str) else choice


def time_unit(value: Any) -> Any:
    """`Seconds`, `sec` and `s` are one unit, and so are `samples` and `timestep`."""
    typed = str(value).strip().lower()
    return next((unit for unit, words in UNIT_WORDS.items() if re.fullmatch(words, typed)), value)


def whole_from_one(value: float) -> float:
    if value > 1 and value != math.inf and not value.is_integer():
        raise ValueError("above 1 it is a count, so it must be whole")
    return value


Auto = Literal["auto"]
AsNumber = BeforeValidator(number)
AsWord = BeforeValidator(word)
AsExportChoice = BeforeValidator(export_choice)

Flag = Annotated[bool, Field(strict=True), BeforeValidator(flag)]
FlagOrAuto = Annotated[Annotated[bool, Field(strict=True)] | Auto, BeforeValidator(flag)]
Text = Annotated[str, Field(pattern=r"^[^\x00-\x1f]*$"), BeforeValidator(text)]
IS_PATH = WithJsonSchema({"type": "string", "format": "path"})
FilePath = Annotated[Text, IS_PATH]
Suffix = Annotated[str, Field(pattern=r"^[^\x00-\x1f/\\]*$"), BeforeValidator(text)]
ReaderName = Annotated[str, BeforeValidator(reader_name)]

Finite = Annotated[float, Field(allow_inf_nan=False)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), AsNumber]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False), AsNumber]
Fraction = Annotated[float, Field(ge=0, le=1), AsNumber]
Share = Annotated[float, Field(gt=0, le=1), AsNumber]
Count = Annotated[int, Field(ge=1, le=2**53), BeforeValidator(count)]
Index = Annotated[int, Field(ge=0, le=2**53), BeforeValidator(count)]
Channel = Annotated[int, Field(ge=0, lt=MAX_CHANNEL), AsNumber]
Dimension = Annotated[Positive, AfterValidator(whole_from_one)]
# JSON has no infinity, so it is stored as the word.
Limit = Annotated[
    float, Field(ge=1), AsNumber, PlainSerializer(lambda limit: "inf" if limit == math.inf else limit, when_used="json")
]

NumberOrAuto = Annotated[Finite | Auto, AsNumber]
PositiveOrAuto = Annotated[Positive | Auto, AsNumber]
CountOrAuto = Annotated[Count | Auto, BeforeValidator(count)]
ChannelOrAuto = Annotated[Channel | Auto, AsNumber]

Pair = Annotated[tuple[NonNegative, NonNegative], BeforeValidator(items)]
Band = Annotated[tuple[Positive, PositiveOrAuto], BeforeValidator(band)]
Channels = Annotated[tuple[Channel, ...] | dict[str, tuple[Channel, ...]], BeforeValidator(channels)]

SampleTypeName = Literal["int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "float32", "float64"]
SampleType = Annotated[SampleTypeName, BeforeValidator(sample_type)]
SampleTypeOrAuto = Annotated[Literal[SampleTypeName, "auto"], BeforeValidator(sample_type)]
ImageFormat = Annotated[Literal["none", "png", "pdf", "svg", "jpg", "eps"], BeforeValidator(image_format)]
TimeUnit = Annotated[Literal["ms", "s", "timestep"], BeforeValidator(time_unit)]
