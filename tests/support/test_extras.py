import pytest

from majax.support.errors import MissingExtraError
from majax.support.extras import require


def test_the_advice_needs_no_clone():
    with pytest.raises(MissingExtraError, match=r"""'plot' extra: run pip install "majax\[plot\]"$"""):
        require("absent_package.inner", "plot")


def test_a_package_that_is_there_but_broken_shows_its_own_error(tmp_path, monkeypatch):
    (tmp_path / "broken_package.py").write_text("import its_absent_dependency")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(MissingExtraError, match=r"importing it failed .*its_absent_dependency"):
        require("broken_package", "plot")
