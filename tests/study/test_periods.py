from functools import cache

import numpy as np
import pandas as pd
import pypsa
import pytest

import tnep_pp
from tnep_pp import ConversionWarning, InputError
from tnep_pp.snapshots.days import day_numbers

PERIODS = "[periods]\nyears = [2030, 2032]\n"
NOTHING = "[settings]\nupgrade_max_steps = 0\ntcsc_allowed = false\n"
LOADS = np.array([20.0, 50, 40, 30])


@cache
def _two_days():
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2021-03-01", periods=4, freq="12h"))
    n.add("Bus", ["a", "b"], v_nom=100)
    n.add("Line", "ab", bus0="a", bus1="b", x=10, r=1, s_nom=60, length=10)
    n.add("Carrier", "coal", co2_emissions=1)
    n.add(
        "Generator",
        ["cheap", "dear"],
        bus=["a", "b"],
        p_nom=200,
        marginal_cost=[10, 50],
        carrier=["coal", ""],
    )
    n.add("Load", "town", bus="b", p_set=LOADS)
    return n


def two_days(periods=()):
    n = tnep_pp.read_network(_two_days())
    n.set_investment_periods(periods)
    return n


def cost(loaded):
    return loaded.solve(loaded.network(), threads=1).objective


@pytest.mark.quick
def test_periods_are_discounted_and_an_upgrade_waits_for_the_load(study):
    loaded = study(
        f"{PERIODS}last_years = 3\ndiscount_rate = 0.1\nload = [1, 1.6]\n"
        "[settings]\ntcsc_allowed = false\nupgrade_step_mw = 20\nupgrade_cost_per_mw = 5",
        grid=two_days(),
    )
    weights = [1 + 1.1**-1, 1.1**-2 + 1.1**-3 + 1.1**-4]
    n = loaded.network()
    assert n.investment_period_weightings.to_numpy() == pytest.approx(np.c_[weights, [2, 3]])
    plan = loaded.solve(n, threads=1)
    assert plan.investments["period"].tolist() == [2032]
    assert plan.objective == pytest.approx(np.dot(weights, [1400, 1.6 * 1400 + 100]))


def test_a_yearly_limit_and_storage_hold_in_each_period(study):
    n = two_days()
    n.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions", sense="<=", constant=100)
    n.add("StorageUnit", "lake", bus="b", p_nom=10, state_of_charge_initial=10)
    # Each year: 10 MWh from the lake, 100 from coal, and the other 30 at 50.
    assert cost(study(PERIODS + NOTHING, grid=n)) == pytest.approx(4 * 2500)


@pytest.mark.parametrize("is_own", [True, False])
@pytest.mark.parametrize(
    ("choice", "loads", "weights"),
    [
        ('select = "even"\ncount = 2', [20, 30], [2, 2]),
        ('select = "even"\ncount = 2\ntotal_weight = 10', [20, 30], [5, 5]),
        ('select = "extremes"\nseasons = [[3]]\nnet_load = "unscaled"', [50], [4]),
        ('select = "clustered"\ncount = 2', [50, 30], [1, 3]),
        ('select = "days"\ndays = [2021-03-02]\nweights = [7]', [40, 30], [7, 7]),
        ('select = "hours"\nhours = ["2021-03-02 00:00"]\nweights = [9]', [40], [9]),
    ],
)
def test_hours_are_chosen_in_each_period(study, is_own, choice, loads, weights):
    loaded = study(f"{PERIODS}load = [1, 2]\n[snapshots]\n{choice}", grid=two_days([2030, 2032] * is_own))
    n = loaded.network()
    assert n.loads_t.p_set["town"].tolist() == [*loads, *(2 * load for load in loads)]
    assert n.snapshot_weightings["objective"].tolist() == weights * 2


def test_a_networks_own_periods_keep_their_weightings_and_take_tables(study):
    n = two_days([2030, 2040])
    n.investment_period_weightings["objective"] = [3.0, 2.0]
    table = "time,town\n" + "".join(f"{time},5\n" for time in n.snapshots.unique(1))
    loaded = study(f'[tables]\nload_mw = "loads.csv"\n{NOTHING}', grid=n, loads=table)
    assert loaded.model_options == {"multi_investment_periods": True}
    assert cost(loaded) == pytest.approx(5 * 200)


def test_a_subset_and_days_with_periods():
    n = two_days([2030, 2040])
    n.investment_period_weightings["objective"] = [3.0, 2.0]
    assert day_numbers(n.snapshots, "day").tolist() == [0, 0, 1, 1, 2, 2, 3, 3]
    part = tnep_pp.subset(n, pd.Series(6.0, n.snapshots[[5]]))
    assert part.investment_period_weightings["objective"].to_dict() == {2040: 2}
    with pytest.raises(InputError, match=r"indexed by \(period, timestep\)"):
        tnep_pp.subset(n, pd.Series(1.0, n.snapshots.unique(1)))


def test_storage_ends_each_day_of_each_period_as_it_began(study):
    n = two_days()
    n.add("StorageUnit", "battery", bus="b", p_nom=30)
    choice = '[snapshots]\nselect = "days"\ndays = [2021-03-01, 2021-03-02]\n'
    # In the second period the days need 140 MWh each, and the line brings 120. On the first day, the battery
    # moves 20 of them to the peak.
    assert cost(study(f"{PERIODS}load = [1, 2]\n{choice}{NOTHING}", grid=n)) == pytest.approx(
        2 * (1400 + 4400)
    )


def test_a_lifetime_without_a_build_year_does_not_retire_a_unit(study):
    n = two_days()
    n.generators["lifetime"] = 25.0
    with pytest.warns(ConversionWarning, match="lifetime but no build_year: new in 2030"):
        assert study(PERIODS, grid=n).network().generators.build_year.tolist() == [2030, 2030]


@pytest.mark.parametrize(
    ("written", "losses"),
    [
        ("2", 2),
        ("true", True),
        ('{ mode = "tangents", segments = 3 }', {"mode": "tangents", "segments": 3}),
        ("{ atol = 0.5, rtol = 0.2 }", {"atol": 0.5, "rtol": 0.2}),
    ],
)
def test_losses_in_every_form(study, written, losses):
    loaded = study(f"[model]\ntransmission_losses = {written}\nlinearized_unit_commitment = true")
    assert loaded.model_options == {"transmission_losses": losses, "linearized_unit_commitment": True}
    assert loaded.model_options.items() <= loaded.solver_options.items()
    assert study(overrides={"transmission_losses": losses}).model_options == {"transmission_losses": losses}


def test_a_risk_preference_and_outages(study):
    n = two_days()
    n.set_scenarios({"wet": 0.5, "dry": 0.5})
    loaded = study(
        "[model]\nrisk_preference = { alpha = 0.9, omega = 0.3 }\n"
        '[settings]\ncontingencies = ["ab", 7]\nemergency_rating = 1.25',
        grid=n,
    )
    assert loaded.network().risk_preference == {"alpha": 0.9, "omega": 0.3}
    assert (loaded.settings.contingencies, loaded.settings.emergency_rating) == (("ab", "7"), 1.25)


def test_stretching_keeps_the_networks_own_optimum(study):
    n = two_days()
    n.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions", sense="<=", constant=100)
    n.add("Generator", "new", bus="b", p_nom_extendable=True, capital_cost=150)
    # Coal gives 100 MWh, and 10 MW of the new unit the other 40.
    assert cost(study(f"[snapshots]\nstretch_to = 400\n{NOTHING}", grid=n)) == pytest.approx(100 * 2500)
    with pytest.warns(ConversionWarning, match="energy limits of 'co2' stay"):
        study("[snapshots]\ntotal_weight = 400", grid=n).network()


@pytest.mark.parametrize(
    ("text", "own", "message"),
    [
        ("[periods]\nyears = [2040, 2030]", (), "years must rise"),
        ("[periods]\nload_growth = 0.1", (), "years is missing"),
        (f"{PERIODS}load = [1]", (), "1 factors for 2 periods"),
        (f"{PERIODS}load = [1, 2]\nload_growth = 0.1", (), "not both"),
        (f"{PERIODS}discount_rate = 7", (), "discount_rate: must be less than 1"),
        (PERIODS, [2030, 2040], r"the network has the periods \[2030, 2040\]"),
        (
            f"{PERIODS}{NOTHING}[solver]\nhorizon = 2",
            (),
            "rolling horizon cannot be solved with investment periods",
        ),
        ("[model]\nmulti_investment_periods = true", (), "there are no periods"),
        ("[model]\nmulti_investment_periods = false", [2030], "is false, but there are periods"),
        ("[model]\nrisk_preference = { alpha = 0.9, omega = 0.3 }", (), "needs a network with scenarios"),
        ("[model]\ntransmission_losses = { mode = 'tangents' }", (), "needs segments"),
        ("[solver]\ntransmission_losses = 2", (), r"belongs under \[model\]"),
    ],
)
def test_refusals(study, text, own, message):
    with pytest.raises(InputError, match=message):
        cost(study(text, grid=two_days(own) if own or "periods]" in text else None))
