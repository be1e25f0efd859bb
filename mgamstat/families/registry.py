"""Every family by name. A new one is a `Distribution` in a file of its own, and a line here."""

from dataclasses import dataclass, field

from mgamstat.families.beta import Beta
from mgamstat.families.binomial import Binomial
from mgamstat.families.distribution import Distribution
from mgamstat.families.gamma import Gamma
from mgamstat.families.gaussian import Gaussian
from mgamstat.families.inverse_gaussian import InverseGaussian
from mgamstat.families.negative_binomial import NegativeBinomial
from mgamstat.families.poisson import Poisson
from mgamstat.families.scaled_t import ScaledT
from mgamstat.families.tweedie import Tweedie


@dataclass(frozen=True)
class Entry:
    """`link` is `mgam`'s default, and `r_link` R's where that differs.

    Attributes
    ----------
    fields : the values that `Family` starts with
    aliases : other spellings, in lower case without punctuation
    options : for each option, the fields that it fixes. The first may be given without its name.
    """

    distribution: type[Distribution]
    link: str
    known_scale: bool = False
    r_link: str | None = None
    fields: dict[str, float] = field(default_factory=dict)
    aliases: tuple[str, ...] = ()
    options: dict[str, tuple[str, ...]] = field(default_factory=dict)


_THETA: dict[str, tuple[str, ...]] = {"theta": ("theta",)}
FAMILIES = {
    "gaussian": Entry(Gaussian, "identity", fields={"power": 0.0}, aliases=("normal",)),
    "poisson": Entry(Poisson, "log", True, fields={"power": 1.0}),
    "quasipoisson": Entry(Poisson, "log", fields={"power": 1.0}),
    "binomial": Entry(Binomial, "logit", True),
    "quasibinomial": Entry(Binomial, "logit"),
    "gamma": Entry(Gamma, "log", r_link="inverse", fields={"power": 2.0}),
    "inverse_gaussian": Entry(
        InverseGaussian, "log", r_link="inverse_squared", fields={"power": 3.0}
    ),
    "negative_binomial": Entry(
        NegativeBinomial,
        "log",
        True,
        fields={"theta": 1.0},
        aliases=("nb", "negbin"),
        options=_THETA,
    ),
    "tweedie": Entry(
        Tweedie,
        "log",
        fields={"power": 1.5},
        aliases=("tw",),
        options={"power": ("power",), "p": ("power",), "theta": ("power",)},
    ),
    "beta": Entry(Beta, "logit", True, fields={"theta": 1.0}, aliases=("betar",), options=_THETA),
    "scaled_t": Entry(
        ScaledT,
        "identity",
        True,
        fields={"theta": 4.0, "spread": 1.0},
        aliases=("scat",),
        options={"theta": ("theta", "spread")},
    ),
}
