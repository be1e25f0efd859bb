import re

import pytest

from mgamstat import MgamError
from mgamstat.formula.parser import atom_reader, parse_formula


def parse(formula, **options):
    kinds = {"g": "labels", "h": "labels"}
    reader = atom_reader([*"yxzwgh", "hour"], lambda n: kinds.get(n, "numbers"), print, **options)
    return parse_formula(formula, reader)


def shared_terms(formula, **options):
    terms = parse(formula, **options).terms
    return {":".join(a.label for a in term) for term in terms if all(a.shared for a in term)}


def test_a_surface_keeps_its_inputs_and_drops_their_options_from_its_label():
    spec = parse("y ~ surface(x, cc(hour, period=24), f(w))")
    ((atom,),) = spec.terms
    assert atom.label == "surface(x, cc(hour), f(w))"
    assert [item.kind for item in atom.inputs] == ["number", "cc", "f"]
    assert [item.options for item in spec.cyclic_atoms] == [{"period": 24}]


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("y ~ shared(s(x) + g) + s(z)", {"s(x)", "g"}),
        ("y ~ shared(x) * z", {"x"}),
        ("y ~ x + z + shared(x:z)", {"x:z"}),
        ("y ~ shared(s(x, by=g))", {"g", "s(x)"}),
        ("y ~ s(x) + re(g) + surface(z)", {"re(g)", "surface(z)"}),
    ],
)
def test_shared_marks_whole_terms(formula, expected):
    assert shared_terms(formula) == expected


def test_unpooled_regimes_have_random_effects_of_their_own():
    assert shared_terms("y ~ re(g) + shared(re(h))", pool=False) == {"re(h)"}


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ surface()", "one to three"),
        ("y ~ surface(x, z, w, hour)", "one to three"),
        ("y ~ surface(x, x)", "one to three"),
        ("y ~ surface(x, k=4)", "no option 'k'"),
        ("y ~ surface(s(x))", "surface's inputs"),
        ("y ~ shared(x, z)", "joined by '+'"),
        ("y ~ x | rff(shared(z))", "before the bar"),
    ],
)
def test_mistakes_are_named(formula, message):
    with pytest.raises(MgamError, match=re.escape(message)):
        parse(formula)
