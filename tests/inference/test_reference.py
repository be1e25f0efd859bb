import re
from pathlib import Path

import mgamstat


def test_the_api_reference_has_every_public_name():
    page = (Path(__file__).parents[2] / "docs" / "api.md").read_text(encoding="utf-8")
    listed = {path.rpartition(".")[2] for path in re.findall(r"^::: (\S+)", page, re.M)}
    public = {name for name in (*dir(mgamstat.Fit), *mgamstat.__all__) if name[0] != "_"}
    assert public <= listed
