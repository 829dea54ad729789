"""The payoff and the life cycle, against the note's rules followed one day at a time."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from engines import Period
from engines.notes.lifecycle import follow
from engines.notes.schedule import resolve
from scenarios import InputError
from tests.support import make_market, make_note


def by_the_rules(note, worst):
    """The day on which a note with 60-day periods ends, and all that it pays. `worst[0]` is day 1."""
    paid, monthly = 0.0, note.monthly_barrier is not None
    for day, level in enumerate(worst, start=1):
        if monthly and day % 30 == 0 and level >= note.monthly_barrier:
            paid += note.coupon / 12
        if day % 60:
            continue
        k, years, lowest = day // 60 - 1, 0 if monthly else day / 360, min(worst[:day])
        if level >= note.strikes[k]:
            return day, paid + 100 + note.coupon * years
        if note.lizards and note.lizards[k] and lowest >= note.lizards[k]:
            return day, paid + 100 + (note.lizard_coupon or note.coupon) * years
    if note.barrier and lowest >= note.barrier:
        return day, paid + 100 + (note.dummy or note.coupon * years)
    share = note.loss_share / 100
    return day, paid + max(share * level + (1 - share) * note.strikes[-1], note.floor)


@st.composite
def notes(draw):
    monthly = draw(st.sampled_from([None, None, 60, 90]))
    return make_note(
        strikes=(95, 90, 80),
        period=Period(60, "d"),
        barrier=draw(st.sampled_from([None, 50, 70, 80])),
        lizards=draw(st.tuples(*[st.sampled_from([None, None, 45, 70, 75])] * 3)),
        monthly_barrier=monthly,
        dummy=None if monthly else draw(st.sampled_from([None, 1.5])),
        lizard_coupon=None if monthly else draw(st.sampled_from([None, 12.0])),
        loss_share=draw(st.sampled_from([100, 50, 0])),
        floor=draw(st.sampled_from([0, 60, 100])),
    )


@settings(max_examples=120)
@given(notes(), st.integers(0, 1000))
def test_paths_are_paid_as_the_rules_say(note, seed):
    schedule = resolve(note, make_market(calendar="all"))
    walks = 90 * np.exp(np.random.default_rng(seed).normal(-0.001, 0.025, (180, 25)).cumsum(axis=0))
    worst = np.round(walks / 5) * 5  # so that closes often fall exactly on a level
    life = follow(schedule, schedule.closes[0], worst, schedule.payoff.top_state)
    days, paid = zip(*(by_the_rules(note, path.tolist()) for path in worst.T), strict=True)
    assert (life.end_rows + 1).tolist() == list(days)
    assert life.payments.sum(axis=0) == pytest.approx(paid)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"barrier": 80}, "barrier 80 is out of range"),
        ({"initial": (100, 100)}, "initial: has 2 fixings"),
        ({"monthly_barrier": 60, "dummy": 5}, "a monthly note redeems at 100"),
        ({"barrier": None, "knocked_in": "yes"}, "has no barrier"),
        ({"period": Period(24)}, "over 10 years"),
    ],
)
def test_terms_that_cannot_hold_are_refused_with_their_place(terms, message):
    with pytest.raises(InputError, match=f"book.csv, row 2, note 'note': .*{message}"):
        make_note(source="book.csv, row 2", **terms)
