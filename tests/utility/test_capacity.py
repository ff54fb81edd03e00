import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st
from planning.futures import keeps_limits

import abm
from abm.utility.basis import booked_basis, one_order
from abm.utility.capacity import OrderBook

YEARS, UNITS = 4, 8


def order_book(**plan):
    scenario = abm.Scenario().with_changes({"years": YEARS, "plan": {"sizing": True, **plan}})
    table = pd.DataFrame({"transformer_id": [*"ABCDEFGH"], "rating_kva": [10.0] * 7 + [750.0]})
    return OrderBook(booked_basis(scenario, table), futures=1)


@given(
    crews=st.integers(0, 4),
    budget=st.integers(0, 30000),
    stock=st.lists(st.integers(0, 2), min_size=YEARS, max_size=YEARS),
    seed=st.integers(0, 99),
)
def test_allocating_at_once_is_ordering_one_by_one_and_keeps_the_limits(crews, budget, stock, seed):
    plan = {"max_per_year": crews, "budget": budget, "stock": {25: stock, 50: 1}}
    at_once, singly, rng = order_book(**plan), order_book(**plan), np.random.default_rng(seed)
    sizing, done = at_once.basis.sizing, []
    for year in range(YEARS):
        urgency, preference = rng.random(UNITS), rng.random((UNITS, 11)) * (np.arange(11) % 2 == 0)
        orders = at_once.allocate(year, np.zeros(UNITS, int), np.arange(UNITS), urgency, preference)
        expected = []
        for row in np.argsort(-urgency):
            fits = ~singly.shortages(row, sizing.offered_kva[row]).any()[year]
            if (preference[row] * fits).any():
                expected.append((row, sizing.offered_kva[row, (preference[row] * fits).argmax()]))
                singly.book(one_order(*expected[-1]), year)
        assert list(zip(orders.rows, orders.kva, strict=True)) == expected
        at_once.book(orders, year)
        for book in (at_once, singly):
            list(book.deliver(year))
        done += [(f"{year} {row}", year, kva, sizing.price(row, kva)) for row, kva in expected]
    assert keeps_limits(done, at_once.basis.settings, YEARS)


def test_a_unit_above_every_size_takes_nothing_from_the_stock_of_another_size():
    book, preference = order_book(stock={10: 1}), np.zeros((2, 11))
    preference[:, 0] = 1
    orders = book.allocate(0, np.zeros(2, int), np.array([7, 0]), np.array([2, 1]), preference)
    assert orders.kva.tolist() == [750, 10]


def test_a_cancelled_order_gives_back_all_that_it_held():
    book = order_book(max_per_year=1, budget=7000, stock={50: 1})
    book.book(one_order(0, 50), due=2)
    short = book.shortages(1, np.array([50.0]))
    assert short.stock.all() and short.crews[:, 0].tolist() == [False, False, True, False]
    assert (short.budget == short.crews).all()
    book.cancel(np.zeros(1, int), np.zeros(1, int))
    assert not book.shortages(1, np.array([50.0])).any().any()
