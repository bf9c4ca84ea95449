"""Writes the manual's page of settings and the JSON schema. Run in the repository's root, with `python -m`."""

import json
from pathlib import Path

from snakecircus.settings.schema import allowed_values, config_schema, key_name, show
from snakecircus.settings.section import NEW, SAME
from snakecircus.settings.sections import SECTIONS

INTRODUCTION = """\
<!-- Made by `python -m snakecircus.settings.reference` from src/snakecircus/settings/sections/. -->

# Settings

To change a setting, type it under its section in `config.yaml`. Leave out any key to get its default. The sections and
keys are those of SpyKING CIRCUS, and **bold** keys are additions. [Batches](batches.md) explains the key `recordings`.

```yaml
recordings:
  mouse1: data/mouse1.dat
data:
  sampling_rate: 30000
  data_dtype: int16
  nb_channels: 64
  mapping: probe.prb
filtering:
  cut_off: 300, 6000
```

`snakecircus check config.yaml` prints what it understood, and names each fault.
[config.schema.json](../config/config.schema.json) lets an editor complete the keys.
It knows only the spellings in the tables.

## Typing values

| kind | accepted |
|---|---|
| Keys and choices | Any letter case, with `-` or `_`. An unknown or repeated key is an error. |
| Switches | `True`, `yes`, `on`, `1`; `False`, `no`, `off`, `0` |
| Numbers | `0.5`, `0,5`, `1e-05`, `30 000`. `30,000` is refused, as it could be 30. |
| Two numbers | `300, auto`, `(0.3, 30)`, `[0.3, 30]` |
| Paths | From the working folder, which for `snakecircus run` and `check` is the config's. `~/` is your home. |
| Nothing, `~` or `None` | The default. Where `none` is one of a key's choices, `None` is that choice. |
"""


def settings_page() -> str:
    return "\n".join([INTRODUCTION, *map(_section_table, SECTIONS), _changed_defaults()])


def generated_files() -> dict[Path, str]:
    schema = json.dumps(config_schema(), indent=1, ensure_ascii=False, allow_nan=False)
    return {Path("docs/settings.md"): settings_page(), Path("config/config.schema.json"): schema + "\n"}


def _section_table(section: str) -> str:
    model = SECTIONS[section]
    lines = [f"## {section}", "", model.__doc__ or "", "", "| key | default | takes | meaning |", "|---|---|---|---|"]
    for key, default in model():
        name = f"**`{key_name(section, key)}`**" if model.was(key) == NEW else f"`{key_name(section, key)}`"
        shown = f"`{show(default)}`" if default not in ("", ()) else ""
        lines.append(f"| {name} | {shown} | {allowed_values(section, key)} | {model.model_fields[key].description} |")
    return "\n".join(lines) + "\n"


def _changed_defaults() -> str:
    lines = ["## Defaults that differ from SpyKING CIRCUS", "", "| key | there | here |", "|---|---|---|"]
    for section, model in SECTIONS.items():
        for key, default in model():
            if (was := model.was(key)) not in (SAME, NEW, default):
                lines.append(f"| `{section}.{key_name(section, key)}` | `{show(was)}` | `{show(default)}` |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    for path, text in generated_files().items():
        path.write_text(text, encoding="utf-8")
