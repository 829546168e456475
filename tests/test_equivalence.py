"""One law, however it was written, gives one answer by one method."""

from functools import cache

import pytest

from constructions import LAWS, of_any
from models import MODELS
from questions import QUESTIONS, Asked, disagreements, timed
from survey import share_of

WRITINGS = [(law, way) for law, ways in LAWS.items() for way in list(ways)[1:]]


@cache
def answer(asked, question):
    """Return the figures, or the type of the refusal."""
    try:
        return getattr(asked, question)()
    except ValueError as error:
        return type(error)


def assert_same(asked, original, question):
    found, expected = answer(asked, question), answer(original, question)
    if isinstance(expected, type):
        assert found is expected
        return
    assert not isinstance(found, type), getattr(asked, question)()
    assert not disagreements(found, expected)
    methods = [[getattr(each, "simulated", False) for each in own] for own in (found, expected)]
    assert methods[0] == methods[1]


@pytest.mark.slow
@share_of("law, way, question", [(*each, q) for each in WRITINGS for q in QUESTIONS], 90)
@pytest.mark.long
def test_families_agree_on_one_law(law, way, question):
    original = next(iter(LAWS[law].values()))
    assert not isinstance(answer(original, question), type)
    assert_same(LAWS[law][way], original, question)


@cache
def ways_of(name):
    model = timed(MODELS[name])
    return Asked(model), of_any(model)


@pytest.mark.slow
@share_of("name, question", [(name, question) for name in MODELS for question in QUESTIONS], 24)
@pytest.mark.long
def test_rewriting_a_model_changes_nothing(name, question):
    original, ways = ways_of(name)
    for way, asked in ways.items():
        try:
            assert_same(asked, original, question)
        except AssertionError as error:
            error.add_note(f"The model was {way}.")
            raise
