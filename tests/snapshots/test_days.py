import numpy as np
import pandas as pd
import pypsa
import pytest

from tnep_pp import InputError, mark_days, read_network, subset
from tnep_pp.extension import extend
from tnep_pp.formulations.days import separate_days
from tnep_pp.settings import Settings


def two_days():
    """Power is cheap on the first day, so storage would like to carry it over."""
    n = pypsa.Network()
    hours = ["01-01 00:00", "01-01 01:00", "01-01 02:00", "07-01 00:00", "07-01 01:00"]
    n.set_snapshots(pd.to_datetime([f"2021-{hour}" for hour in hours]))
    n.snapshot_weightings["objective"] = [3, 3, 3, 5, 5]
    n.add("Bus", "a")
    n.add("Load", "town", bus="a", p_set=pd.Series([20, 30, 10, 90, 70], n.snapshots))
    prices = pd.Series([9, 14, 2, 80, 40], n.snapshots)
    n.add(
        "Generator", "coal", bus="a", p_nom=100, marginal_cost=prices, ramp_limit_up=0.2, ramp_limit_down=0.2
    )
    n.add("Generator", "peaker", bus="a", p_nom=100, marginal_cost=100)
    n.add("StorageUnit", "battery", bus="a", p_nom=10, max_hours=4, efficiency_store=0.9, standing_loss=0.02)
    n.add("Store", "tank", bus="a", e_nom=15, standing_loss=0.1)
    mark_days(n)
    return n


def test_the_cost_is_that_of_each_day_solved_alone_by_pypsa(tmp_path):
    two_days().export_to_netcdf(tmp_path / "days.nc")
    n = read_network(tmp_path / "days.nc")
    weights, alone = n.snapshot_weightings["objective"], 0
    for day in (weights.iloc[:3], weights.iloc[3:]):
        part = subset(n, day)
        part.optimize(log_to_console=False)
        alone += part.objective
    n.optimize(extra_functionality=lambda n, _: separate_days(n), log_to_console=False)
    assert n.objective == pytest.approx(alone)
    assert n.storage_units_t.p.abs().max(axis=None) > 1


@pytest.mark.parametrize("scenarios", [False, True])
def test_no_row_of_the_extended_model_spans_two_days(scenarios):
    n = two_days()
    if scenarios:
        n.generators[["ramp_limit_up", "ramp_limit_down"]] = np.nan
        n.set_scenarios({"low": 0.5, "high": 0.5})
    m = n.optimize.create_model()
    extend(n, Settings())
    late = np.concatenate(
        [v.labels.isel(snapshot=slice(3, None)).to_numpy().ravel() for _, v in m.variables.items()]
    )
    is_late, matrix = np.isin(m.matrices.vlabels, late), abs(m.matrices.A)
    assert not ((matrix @ is_late > 0) & (matrix @ ~is_late > 0)).any()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda n: n.add("Generator", "unit", bus="a", p_nom=1, committable=True), "'unit': unit commitment"),
        (lambda n: n.add("Store", "late", bus="a", e_nom=1), "'late': over separate days, e_cyclic"),
        (lambda n: n.snapshot_weightings.__setitem__("objective", [1, 2, 3, 5, 5]), "weighted alike"),
    ],
)
def test_what_cannot_be_separated_is_refused(change, message):
    n = two_days()
    change(n)
    n.optimize.create_model()
    with pytest.raises(InputError, match=message):
        separate_days(n)
