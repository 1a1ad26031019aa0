"""However prices are laid out, they give the returns that pandas computes from the tidy table."""

import json

import numpy as np
import pandas as pd
import pytest

from scot import InputError
from scot._io.cells.table import ReadOptions
from scot._io.prices.market import read_market
from scot._io.prices.request import MarketRequest

RANDOM = np.random.default_rng(0)
DAYS = pd.bdate_range("2021-01-04", periods=40, name="When")
PRICES = pd.DataFrame(100 * np.cumprod(RANDOM.normal(1, 0.01, (40, 4)), axis=0), DAYS, ["AAA", "BRK.B", "LOW", "OPEN"])
PRICES = PRICES.round(4)
VOLUMES = pd.DataFrame(RANDOM.integers(10**5, 10**7, PRICES.shape), DAYS, PRICES.columns)
RETURNS = PRICES.pct_change()[1:]
LONG = PRICES.stack().rename("close").rename_axis(["When", "ticker"]).reset_index()
MONTHS = pd.date_range("1967-06-01", periods=40, freq="MS")


@pytest.fixture
def market(tmp_path):
    def market(frame, *, index=True, prices=True, options=None, form="csv", **request):
        getattr(frame, f"to_{form}")(path := tmp_path / "t.xlsx", index=index)
        said, asked = [], MarketRequest(prices=prices, **request)
        return read_market(str(path), options or ReadOptions(), asked, said.append), "\n".join(said)

    return market


def check(found, expected=RETURNS):
    assert sorted(found.names) == sorted(expected.columns)
    np.testing.assert_allclose(found.returns, expected[list(found.names)], atol=1e-12)


FORMS = ["%Y-%m-%d", "%Y%m%d", "%m/%d/%Y", "%d/%m/%Y", "%d.%m.%y", "%d-%b-%y", "%b %d, %Y", "%d%b%Y", "%m%d%Y"]
FORMS += ["%Y-%m-%d 16:00:00-05:00", "%m/%d/%Y 4:00 PM", "%A, %d %B %Y", "%Y年%m月%d日", "%y%m%d"]
AXES = {form: DAYS.strftime(form) for form in FORMS}
AXES |= {form: MONTHS.strftime(form) for form in ["%Y%m", "%Y-%m", "%b-%y", "%YM%m", "01/%m/%Y", "%Y.%m"]}
AXES |= {
    "quarters": pd.period_range("2001", periods=40, freq="Q").astype(str),
    "seconds": (DAYS - pd.Timestamp(0)) // pd.Timedelta(seconds=1),
    "serials": (DAYS - pd.Timestamp("1899-12-30")).days,
    "years": pd.Index(range(1980, 2020)),
    "fractions": pd.Index(np.round(1991.496 + np.arange(40) / 260, 3)),
}


@pytest.mark.parametrize("form", AXES)
def test_the_time_axis_is_found_by_its_values(market, form):
    for name in ("When", None):
        found, said = market(PRICES.set_axis(AXES[form].rename(name))[::-1])
        check(found)
        assert "newest first" in said


@pytest.mark.parametrize("form", ["csv", "parquet", "excel"])
def test_shuffled_rows_are_sorted(market, form):
    found, said = market(PRICES.rename_axis(None).sample(frac=1, random_state=0), form=form)
    check(found)
    assert "out of order" in said


def test_the_order_can_be_kept(market):
    check(market(PRICES[::-1], date="none")[0], PRICES[::-1].pct_change()[1:])
    assert "first row is taken as the oldest" in market(PRICES, index=False)[1]
    check(market(PRICES.reset_index(drop=True)[::-1])[0])


def test_several_columns_make_one_axis(market):
    check(market(PRICES.assign(Month=MONTHS.month, Year=MONTHS.year)[::-1], index=False)[0])
    check(market(PRICES.assign(Month=MONTHS.strftime("%b"), Year=MONTHS.year)[::-1], index=False)[0])
    check(market(PRICES.set_axis(DAYS[:20].repeat(2)).assign(At=["9:30", "16:00"] * 20)[::-1])[0])


def test_whole_prices_and_deposits_are_assets(market):
    prices = (PRICES * 2000).round().assign(cash=1.0, deposit=np.round(2000 * 1.0005 ** np.arange(40), 2))
    prices = prices[prices.columns[::-1]]
    check(market(prices, index=False)[0], prices.pct_change()[1:])


def test_dates_that_read_either_way_need_their_format(market):
    days = pd.DatetimeIndex([f"2021-{month}-{day}" for month in range(1, 6) for day in range(1, 9)])
    prices = PRICES.set_axis(days.strftime("%d/%m/%Y"))
    check(market(prices[::-1])[0])
    with pytest.raises(InputError, match="--date-format"):
        market(shuffled := prices.sample(frac=1, random_state=0))
    check(market(shuffled, date_format="%d/%m/%Y")[0])


def test_repeated_and_broken_dates(market):
    found, said = market(pd.concat([PRICES[:20], PRICES[18:]]))
    check(found)
    assert "2 rows, such as row 22, repeat" in said
    with pytest.raises(InputError, match="rows 21 and 22 repeat the period '2021-01-29'"):
        market(pd.concat([PRICES[:20], PRICES[19:] + 1]))
    with pytest.raises(InputError, match="row 7, column 'When': '2021-13-45' is not a date"):
        market(PRICES.set_axis(AXES["%Y-%m-%d"]).rename({"2021-01-11": "2021-13-45"}))


@pytest.mark.parametrize(
    "frame",
    [
        LONG,
        LONG.sample(frac=1, random_state=0),
        LONG.assign(When=LONG.When.dt.strftime("%Y%m%d")).sort_values(["ticker", "When"]),
        LONG.assign(open=LONG.close + 1, volume=VOLUMES.stack().to_numpy(), currency="USD", name=LONG.ticker + " Inc"),
        LONG.assign(**{"Adj Close": LONG.close, "close": LONG.close + 5}),
    ],
)
def test_a_long_table_is_pivoted(market, frame):
    found, said = market(frame, index=False)
    check(found)
    assert "pivoted" in said


def test_a_long_table_takes_flags(market):
    check(market(LONG, exclude=["LOW"])[0], RETURNS.drop(columns="LOW"))
    check(market(LONG.drop(index=[0]), columns=["AAA", "LOW"])[0], RETURNS[["AAA", "LOW"]][1:])
    numbered = dict(zip(PRICES.columns, ["10107", "14593", "11850", "12490"], strict=True))
    check(market(LONG.replace(numbered))[0], RETURNS.rename(columns=numbered))
    vague = LONG.rename(columns={"close": "p"}).assign(q=1.5)
    with pytest.raises(InputError, match="one of 'p', 'q' with --field"):
        market(vague)
    check(market(vague, field="p")[0])
    with pytest.raises(InputError, match="no dates are found"):
        market(LONG.drop(columns="When"), index=False)


@pytest.mark.parametrize("pattern", ["rows", "swapped", "{1}.{0}", "{0}_{1}", "('{0}', '{1}')"])
def test_a_download_gives_its_adjusted_closes(market, pattern):
    fields = {"Open": PRICES + 2, "Close": PRICES + 1, "Adj Close": PRICES, "Volume": VOLUMES, "Dividends": 0 * PRICES}
    frame = pd.concat(fields, axis=1, names=["Price", "Ticker"])
    if pattern == "swapped":
        frame = frame.swaplevel(axis=1).sort_index(axis=1)
    elif pattern != "rows":
        frame.columns = [pattern.format(*names) for names in frame.columns]
    check(market(frame)[0])
    check(market(frame, field="close", exclude=["AAA"])[0], (PRICES + 1).pct_change()[1:].drop(columns="AAA"))
    with pytest.raises(InputError, match="add --prices"):
        market(frame, prices=False)


def test_names_that_only_resemble_fields_are_assets(market):
    names = ["Gold Price", "Gold Miners", "Oil Price", "Low"]
    check(market(PRICES.set_axis(names, axis=1))[0], RETURNS.set_axis(names, axis=1))
    assert "'Umsatz' change by over 20%" in market(PRICES.assign(Umsatz=VOLUMES.AAA))[1]


COVARIANCE, MEAN = RETURNS.cov(), RETURNS.mean()


@pytest.mark.parametrize(
    ("frame", "index", "has_mean"),
    [
        (COVARIANCE, True, False),
        (COVARIANCE, False, False),
        (COVARIANCE[::-1].rename_axis("asset"), True, False),
        (COVARIANCE.where(np.tri(4, dtype=bool)), True, False),
        (COVARIANCE.assign(mean=MEAN), True, True),
        (pd.concat([MEAN.rename("mu"), COVARIANCE], axis=1), False, True),
        (pd.concat([MEAN.rename("expected return").to_frame().T, COVARIANCE]), True, True),
    ],
)
def test_a_covariance_matrix_is_taken_as_one(market, frame, index, has_mean):
    found, said = market(frame, index=index, prices=False, exclude=["LOW"])
    names = ["AAA", "BRK.B", "OPEN"]
    assert list(found.names) == names and "covariance matrix" in said
    np.testing.assert_allclose(found.covariance, COVARIANCE.loc[names, names])
    assert found.mean == (pytest.approx(MEAN[names].to_numpy()) if has_mean else None)


def test_what_only_resembles_a_covariance_matrix(market):
    check(market(RETURNS[:4], prices=False)[0], RETURNS[:4])
    assert len(market(COVARIANCE, prices=False, covariance=False)[0].returns) == 4
    for frame, fault in [(RETURNS.corr(), "correlations"), (COVARIANCE * [1, 2, 3, 4], "not symmetric")]:
        with pytest.raises(InputError, match=fault):
            market(frame, prices=False)


def test_assets_in_rows_need_transposing(market):
    with pytest.raises(InputError, match="--transpose"):
        market(PRICES[::-1].T)
    check(market(PRICES[::-1].T, options=ReadOptions(transpose=True))[0])


def test_a_row_with_no_prices_is_no_period(market):
    check(market(PRICES.asfreq("D"))[0])


def test_short_histories_are_named(market):
    late = PRICES.assign(LOW=PRICES.LOW[5:])
    found, said = market(late)
    check(found, RETURNS[5:])
    assert "5 of 39 periods" in said and "'LOW' (5)" in said
    with pytest.raises(InputError, match=r"more than half.*'LOW' \(30\).*--max-missing 0.5"):
        market(PRICES.assign(LOW=PRICES.LOW[30:]))
    check(market(late, max_missing=0.1)[0], RETURNS.drop(columns="LOW"))


@pytest.mark.parametrize(("frame", "code"), [(RETURNS * 100, -99.99), (RETURNS, -999), (PRICES, 99999)])
def test_codes_are_pointed_out(market, frame, code):
    frame = frame.copy()
    frame.iloc[3, 0] = code
    assert f"row 5, column 'AAA': {code} looks like a code" in market(frame, prices=code > 0)[1]
    assert "code" not in market(frame, prices=code > 0, options=ReadOptions(missing_values=(str(code),)))[1]


def test_the_command_takes_a_covariance_matrix(run):
    COVARIANCE.to_csv("c.csv")
    answer = json.loads(run("portfolio c.csv -k 1 --json").out)
    assert answer["portfolios"][0]["risk"] == pytest.approx(RETURNS.std().min())
    assert answer["periods"] is answer["portfolios"][0]["mean_return"] is None
    assert "mean return" not in run("portfolio c.csv -k 1 -o out.csv").out
    assert "need mean returns" in run("portfolio c.csv -k 1 --frontier 3", code=2).err


def test_too_many_assets_are_refused_before_their_covariance_is_made(run, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "200")
    monkeypatch.delattr(np, "cov")
    np.savez("r.npz", X=RANDOM.normal(size=(10, 2500)))
    assert "covariance matrix of 2,500 assets" in run("portfolio r.npz -k 2", code=2).err
