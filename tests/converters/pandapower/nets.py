"""Synthetic pandapower nets and comparisons, for the tests of both directions."""

import copy

import numpy as np
import pandas as pd
import pytest

from converters.pandapower.library import empty_net

pp = pytest.importorskip("pandapower", minversion="3.5")


def line(net, start, end, x=0.3, **options):
    defaults = {"length_km": 40.0, "r_ohm_per_km": 0.03, "c_nf_per_km": 10.0, "max_i_ka": 1.0}
    options = defaults | {"max_loading_percent": 100.0} | options
    return pp.create_line_from_parameters(net, start, end, x_ohm_per_km=x, **options)


def triangle():
    """Cheap supply at bus 0, dear supply at bus 1, and enough load at bus 2 to congest line 0-2."""
    net = empty_net()
    pp.create_buses(net, 3, 220.0, name=["west", "north", "east"])
    line(net, 0, 1, name="a")
    line(net, 1, 2, name="b")
    line(net, 0, 2, name="c", max_i_ka=0.4)
    pp.create_ext_grid(net, 0, name="grid", min_p_mw=0.0, max_p_mw=500.0)
    pp.create_gen(net, 1, 120.0, name="plant", min_p_mw=0.0, max_p_mw=400.0)
    pp.create_load(net, 2, 300.0, 30.0, name="town")
    pp.create_poly_cost(net, 0, "ext_grid", 10.0)
    pp.create_poly_cost(net, 0, "gen", 40.0, cp0_eur=7.0)
    return net


def random_net(seed):
    """Three voltage levels, indices with gaps, and every kind of element that rundcpp knows."""
    rng = np.random.default_rng(seed)
    draw, pick = rng.uniform, rng.choice
    net = empty_net(sn_mva=float(pick([1, 100])), f_hz=float(pick([50, 60])))
    index = rng.permutation(60)[:16]
    pp.create_buses(net, 16, [380.0] * 7 + [110.0] * 7 + [20.0] * 2, index=index)
    high, mid, low = index[:7], index[7:14], index[14:]
    for ring in (high[:6], mid[:6]):
        for ends in [*zip(ring, np.roll(ring, 1), strict=True), *(pick(ring, 2, False) for _ in range(2))]:
            line(net, *ends, draw(0.2, 0.4), parallel=pick([1, 2]), df=draw(0.8, 1), name=pick([None, "tie"]))
    line(net, high[0], high[3], -0.02, index=40)
    line(net, high[6], high[4], index=30)
    line(net, mid[6], mid[4])
    line(net, *low, length_km=2.0)
    for changer in ("Ratio", "Symmetrical", "Ideal"):
        pp.create_transformer_from_parameters(
            *(
                net,
                pick(high),
                pick(mid),
                300.0,
                draw(370, 400),
                draw(105, 120),
                0.3,
                draw(10, 16),
                90.0,
                0.4,
            ),
            shift_degree=draw(-3, 3),
            tap_side=pick(["hv", "lv"]),
            tap_neutral=1,
            tap_pos=rng.integers(-4, 5),
            tap_step_percent=np.nan if changer == "Ideal" else 1.5,
            tap_step_degree=1.0 if changer == "Ideal" else draw(0, 90),
            tap_changer_type=changer,
            parallel=pick([1, 2]),
            df=0.9,
            max_loading_percent=90.0,
        )
    for bus in low:
        pp.create_transformer3w_from_parameters(
            *(net, pick(high), pick(mid), bus, 380.0, 115.0, 21.0, 300.0, 200.0, 100.0),
            *(draw(11, 14), draw(8, 10), draw(10, 12), 0.3, 0.3, 0.3, 60.0, 0.2),
            shift_mv_degree=draw(-2, 2),
            shift_lv_degree=150.0,
            tap_side=pick(["hv", "mv", "lv"]),
            tap_neutral=0,
            tap_pos=rng.integers(-3, 4),
            tap_step_percent=1.2,
            tap_step_degree=0.0,
            tap_changer_type="Ratio",
            tap_at_star_point=bool(pick([True, False])),
            max_loading_percent=100.0,
        )
    pp.create_impedance(net, pick(high), pick(mid), 0.01, draw(0.1, 0.3), 400.0, xtf_pu=0.2)
    pp.create_switch(net, high[6], high[1], "b")
    pp.create_switch(net, mid[6], mid[1], "b", z_ohm=0.5)
    pp.create_switch(net, mid[0], mid[3], "b", closed=False)
    pp.create_switch(net, net.line.to_bus[1], 1, "l", closed=False)
    pp.create_switch(net, net.line.to_bus[2], 2, "l")
    pp.create_switch(net, net.trafo.lv_bus[0], 0, "t", closed=bool(seed % 2))
    pp.create_switch(net, net.trafo3w.mv_bus[0], 0, "t3", closed=not seed % 2)
    net.line.loc[9, "in_service"] = False
    _add_injections(net, rng, index)
    dead, lonely = pp.create_bus(net, 110.0, in_service=False), pp.create_bus(net, 110.0)
    line(net, mid[2], dead)
    pp.create_loads(net, [dead, lonely], 9.0)
    return net


def _add_injections(net, rng, buses):
    draw, pick = rng.uniform, rng.choice
    pp.create_ext_grid(net, buses[0], va_degree=draw(-5, 5))
    pp.create_ext_grid(net, buses[2], va_degree=draw(-5, 5))
    pp.create_gens(net, pick(buses, 3), draw(20, 90, 3), scaling=draw(0.5, 1, 3), min_p_mw=0.0, max_p_mw=99.0)
    pp.create_sgens(net, pick(buses, 3), draw(5, 30, 3), scaling=0.8, in_service=[True, True, False])
    pp.create_loads(net, pick(buses, 8), draw(10, 60, 8), 5.0, scaling=draw(0.5, 1.2, 8))
    pp.create_load(net, pick(buses), 8.0, controllable=True, min_p_mw=2.0, max_p_mw=12.0)
    pp.create_storage(net, pick(buses), draw(-9, 9), 40.0, scaling=0.5)
    pp.create_shunt(net, buses[8], 4.0, p_mw=1.5, vn_kv=100.0, step=2, max_step=3)
    pp.create_ward(net, pick(buses), 6.0, 1.0, 2.0, 1.0)
    pp.create_xward(net, pick(buses), 5.0, 1.0, 3.0, 1.0, 0.1, 9.0, 1.0)
    pp.create_motor(net, pick(buses), 3.0, 0.9, efficiency_percent=90.0, loading_percent=80.0)
    for sign in (1, -1):
        pp.create_dcline(net, buses[3], buses[10], sign * draw(5, 40), 2.0, 0.4, 1.0, 1.0, max_p_mw=50.0)


def dc_solved(net):
    net = copy.deepcopy(net)
    pp.rundcpp(net)
    return net


def net_flows(net):
    """rundcpp's flows, in the order of the network's lines and transformers."""
    net = dc_solved(net)
    three = net.res_trafo3w
    lines = np.r_[net.res_line.p_from_mw, net.res_impedance.p_from_mw]
    return np.nan_to_num(lines), np.nan_to_num(
        np.r_[net.res_trafo.p_hv_mw, three.p_hv_mw, -three.p_mv_mw, -three.p_lv_mw]
    )


def flows(n, snapshot=None):
    snapshot = n.snapshots[0] if snapshot is None else snapshot
    return [
        c.dynamic.p0.loc[snapshot].reindex(c.static.index).fillna(0.0) for c in (n.c.lines, n.c.transformers)
    ]


def flows_at_setpoints(n):
    n = n.copy()
    for table in (n.generators, n.links):
        table["p_set"] = table.get("p_setpoint", pd.Series(dtype=float))
    n.lpf()
    return flows(n)


def assert_same_flows(expected, actual, tolerance=1e-6):
    """`actual` may have further branches at its end."""
    for wanted, found in zip(expected, actual, strict=True):
        np.testing.assert_allclose(np.asarray(found)[: len(wanted)], wanted, atol=tolerance, rtol=0)
