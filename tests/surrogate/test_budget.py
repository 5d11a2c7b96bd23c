"""The advice on running out of memory fits the truncation and the call."""

import pytest

import majax
from majax import Truncation

PROBLEM = (
    majax.MajoranaOperator(3, {(0, 1): 1.0}),
    majax.Circuit(3, [majax.rotation((1, 2, 3, 4), angle=0.3), majax.rotation((1, 2), angle=0.2)]),
    [0],
)
MOVE_TAPE = ["keep the tape on disk with scratch=", "spread it over a cluster with client="]


def remedies_of(function, *arguments, **keywords):
    with pytest.raises(majax.MemoryLimitError) as caught:
        function(*arguments, **keywords, max_memory=9)
    return list(map(str, caught.value.remedies))


@pytest.mark.parametrize(
    ("truncation", "advice"),
    [
        (None, "set max_length, set max_unpaired, set min_coefficient"),
        (Truncation(normal_order=True), "set max_length, set max_unpaired, set min_coefficient"),
        (Truncation(4, min_coefficient=0), "lower max_length, set max_unpaired, set min_coefficient"),
        (Truncation(min_coefficient=1e-6), "raise min_coefficient, set max_length, set max_unpaired"),
        (Truncation(max_terms=9, max_unpaired=0), "lower max_terms, set max_length, set min_coefficient"),
    ],
)
def test_a_rule_is_tightened_if_it_is_in_use_and_else_set(truncation, advice, tmp_path):
    expected = [*advice.split(", "), "raise max_memory"]
    assert remedies_of(majax.build, *PROBLEM, truncation) == expected + MOVE_TAPE
    assert remedies_of(majax.build, *PROBLEM, truncation, scratch=tmp_path) == expected
    assert remedies_of(majax.expectation, *PROBLEM, truncation=truncation) == expected


@pytest.mark.parametrize(("truncation", "advice"), [(None, "set max_length"), (Truncation(4), "lower max_length")])
def test_an_evolved_state(truncation, advice):
    assert remedies_of(majax.evolve, *PROBLEM[1:], truncation=truncation)[0] == advice
