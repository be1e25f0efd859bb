"""A family from its name, such as "tweedie(1.5)", or from a statsmodels object."""

import re
from typing import Any

from mgamstat.base.errors import MgamError, check_choice
from mgamstat.families.family import Family
from mgamstat.families.links import LINKS

# Each family's default link and variance power.
_FAMILIES: dict[str, tuple[str, float | None]] = {
    "gaussian": ("identity", 0.0),
    "poisson": ("log", 1.0),
    "binomial": ("logit", None),
    "gamma": ("log", 2.0),
    "inverse_gaussian": ("log", 3.0),
    "negative_binomial": ("log", None),
    "tweedie": ("log", None),
    "quasipoisson": ("log", 1.0),
    "quasibinomial": ("logit", None),
}
_ALIASES = {"nb": "negativebinomial", "negbin": "negativebinomial", "normal": "gaussian"}
_LINK_ALIASES = {"inversepower": "inverse"}
_PARAMETER_NAMES = {"negative_binomial": ("theta",), "tweedie": ("power", "p")}


def resolve_family(family: Any, r_links: bool = False) -> Family:
    if isinstance(family, type):
        family = family()
    if type(family).__module__.startswith("statsmodels.") and hasattr(family, "link"):
        return _from_statsmodels(family)
    match = re.fullmatch(r"([\w .-]+?)\s*(?:\((.*)\))?", str(family).strip())
    if not isinstance(family, str) or not match:
        raise MgamError(f"family={family!r} must be a name such as 'poisson' or a statsmodels one.")
    name = _known("family", match[1], _FAMILIES, _ALIASES)
    link, parameter = _FAMILIES[name][0], None
    if r_links:
        link = {"gamma": "inverse", "inverse_gaussian": "inverse_squared"}.get(name, link)
    for option in filter(str.strip, (match[2] or "").split(",")):
        key, _, value = (part.strip(" '\"") for part in option.rpartition("="))
        is_number = re.fullmatch(r"(\d+\.?\d*|\.\d+)(e[-+]?\d\d?)?", value)
        if is_number and name in _PARAMETER_NAMES and key in ("", *_PARAMETER_NAMES[name]):
            parameter = float(value)
        elif key in ("", "link"):
            link = value
        else:
            raise MgamError(f"family={family!r}: {name} has no option {option.strip()!r}.")
    return _family(name, link, parameter)


def _known(what: str, text: str, names: dict[str, Any], aliases: dict[str, str]) -> str:
    plain = re.sub(r"[\W_]", "", text.lower())
    name = {n.replace("_", ""): n for n in names}.get(aliases.get(plain, plain), text)
    check_choice(what, name, names)
    return name


def _from_statsmodels(family: Any) -> Family:
    name = _known("family", type(family).__name__, _FAMILIES, _ALIASES)
    by_power = {1: "identity", 0.5: "sqrt", -1: "inverse", -2: "inverse_squared"}
    link = by_power.get(getattr(family.link, "power", 0), type(family.link).__name__)
    parameter = 1 / family.alpha if hasattr(family, "alpha") else getattr(family, "var_power", None)
    return _family(name, link, parameter)


def _family(name: str, link: str, parameter: float | None) -> Family:
    link = _known("link", link, LINKS, _LINK_ALIASES)
    if link in ("logit", "probit", "cloglog") and name not in ("binomial", "quasibinomial"):
        raise MgamError(f"The {link} link is for probabilities. Use it with family='binomial'.")
    if name == "negative_binomial":
        if parameter is not None and parameter <= 0:
            raise MgamError("The negative binomial's theta must be positive.")
        return Family(name, link, theta=parameter or 1.0, estimates_theta=parameter is None)
    if name == "tweedie":
        if parameter is None or not 1 < parameter <= 2:
            raise MgamError(
                "The Tweedie family needs a power above 1 and at most 2: family='tweedie(1.5)'. "
                "For a power of 1, use 'quasipoisson'."
            )
        return Family(name, link, power=float(parameter))
    return Family(name, link, power=_FAMILIES[name][1])
