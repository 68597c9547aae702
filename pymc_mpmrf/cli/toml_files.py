"""Reading TOML files, and the priors of --priors."""

import re
import tomllib
from pathlib import Path
from typing import Any

from ..core.messages import listing

_PRIOR = '[factor_sd]\nlaw = "HalfNormal"\nsigma = 0.3'


def read_toml(path: Path, example: str) -> dict[str, Any]:
    """The contents of a TOML file. An error ends with the ``example`` of a sound block."""
    content = path.read_bytes()
    try:
        wide = content.startswith((b"\xff\xfe", b"\xfe\xff"))
        text = content.decode("utf-16" if wide else "utf-8-sig")
        return tomllib.loads(re.sub(r"\r\n?", "\n", text))
    except UnicodeDecodeError:
        raise ValueError(f"{path.name} is not UTF-8 text; save it as that.") from None
    except tomllib.TOMLDecodeError as error:
        raise ValueError(
            f"{path.name} is not TOML: {error}. Text needs quotation marks, and a number has no "
            f"commas or unit. {example}"
        ) from None


def read_priors(path: Path) -> dict[str, Any]:
    """The priors in a TOML file, as `fit` takes them."""
    priors = read_toml(path, example := f"Each prior is a block such as:\n{_PRIOR}")
    if (
        loose := [name for name, prior in priors.items() if not isinstance(prior, dict)]
    ) or not priors:
        found = f"has {listing(loose)} outside any prior" if loose else "has no prior"
        raise ValueError(f"{path.name} {found}. {example}")
    return priors
