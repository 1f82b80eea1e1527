"""A RAW file's lines, switching devices and transformers, per unit of the system's base."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from converters.caveats import caveat
from converters.errors import name_some
from converters.psse.elements import Elements
from converters.psse.library import Tables
from converters.psse.records import RawFile, Record, Row

_RATES = ("rate_a", "rate_b", "rate_c")
_SWITCH_REACTANCE = 1e-4  # PSS/E's default


class Branches:
    """`table` has the columns that `add_branches` takes, `length`, and the conductance `g0` and `g1`."""

    def __init__(self, raw: RawFile, tables: Tables, buses: pd.DataFrame) -> None:
        self._elements = Elements("branch", buses)
        self._controlled: list[str] = []
        #: The bus in the middle of each three-winding transformer, and the bus of its first winding.
        self.stars: dict[str, str] = {}

        transformers = raw.sections["transformer"]
        for first, *_ in transformers:
            if not {first.number(position, 1) for position in (4, 5, 6)} <= {1, 2, 3}:
                raise first.error("the codes CW, CZ and CM must each be 1, 2 or 3")
        pairs = raw.sections["branch"] + [record for record in transformers if len(record) == 4]
        for record, branch in zip(pairs, tables["branches"], strict=True):
            self._add_pair(record, branch)
        for (row,), switch in zip(raw.sections["system switching device"], tables["switches"], strict=True):
            self._add_switch(row, switch)
        triples = [record for record in transformers if len(record) == 5]
        for record, transformer in zip(triples, tables["transformers_3w"], strict=True):
            self._add_star(record, transformer)
        if self._controlled:
            caveat(f"The taps and shifts of {name_some(self._controlled)} are held at the file's values.")
        self.table = self._elements.table()

    def _add(self, row: Row, name: str, z: complex, data: dict[str, Any], **values: Any) -> None:
        rates = {rate: data[rate] for rate in _RATES}
        if min(rates.values()) < 0:
            raise row.error(f"the rating {min(rates.values()):g} is negative")
        tap = data["tap"] if values.get("is_transformer") else 1.0
        if tap <= 0:
            raise row.error(f"the tap ratio {tap:g} is not above 0")
        if (data.get("control") or {}).get("enabled"):
            self._controlled.append(name)
        electrical = {"r": z.real, "x": z.imag, "tap_ratio": tap, "phase_shift": data.get("shift", 0.0)}
        unset = {"b": 0.0, "g0": 0.0, "g1": 0.0, "length": 0.0, "is_transformer": False}
        values = unset | electrical | rates | {"outage_group": ""} | values
        self._elements.add(row, name, **values)

    def _add_pair(self, record: Record, branch: dict[str, Any]) -> None:
        first, is_transformer, extras = record[0], len(record) > 1, branch["extras"]
        circuit = first.text(3 if is_transformer else 2, "1")
        self._add(
            record[2] if is_transformer else first,
            f"{first.bus(0)}-{first.bus(1)}-{circuit}",
            complex(branch["r"], branch["x"]) * _correction(extras.get("impedance_correction"), branch),
            branch,
            bus0=first.bus(0),
            bus1=first.bus(1),
            active=branch["in_service"],
            b=branch["b"],
            g0=branch["charging"]["g_fr"],
            g1=branch["charging"]["g_to"],
            length=extras.get("psse_len", 0.0),
            is_transformer=is_transformer,
        )

    def _add_switch(self, row: Row, switch: dict[str, Any]) -> None:
        self._add(
            row,
            f"{row.bus(0)}-{row.bus(1)}-{row.text(2, '1')}",
            1j * row.number(3, _SWITCH_REACTANCE),
            {rate: row.number(position) for position, rate in enumerate(_RATES, 4)},
            bus0=row.bus(0),
            bus1=row.bus(1),
            active=switch["closed"],
        )

    def _add_star(self, record: Record, transformer: dict[str, Any]) -> None:
        first, windings, extras = record[0], transformer["windings"], transformer["extras"]
        name = f"{first.bus(0)}-{first.bus(1)}-{first.bus(2)}-{first.text(3, '1')}"
        star = f"{name} star"
        self.stars[star] = first.bus(0)
        tables = extras.get("impedance_correction") or [None] * 3
        factors = np.array([_correction(*pair) for pair in zip(tables, windings, strict=True)])
        between = np.array([complex(z["r"], z["x"]) for z in transformer["z"]])  # 1-2, 2-3, 3-1
        if extras.get("psse_zcod"):  # the tables then correct these, and not the windings' own
            between, factors = between * factors, np.ones(3)
        legs = (between + np.roll(between, 1) - np.roll(between, -1)) / 2
        legs[abs(legs) < 1e-12 * abs(between).max()] = 0  # what rounding leaves of a difference of 0
        in_service = extras.get("winding_in_service", [True] * 3)
        for k, (winding, z) in enumerate(zip(windings, legs * factors, strict=True)):
            self._add(
                record[2 + k],
                f"{name} winding {k + 1}",
                z,
                winding,
                bus0=first.bus(k),
                bus1=star,
                active=transformer["in_service"] and in_service[k],
                b=0.0 if k else transformer["mag_b"],
                g0=0.0 if k else transformer["mag_g"],
                is_transformer=True,
                outage_group=name,
            )


def _correction(table: dict[str, Any] | None, winding: dict[str, Any]) -> complex:
    """The factor on an impedance at the winding's present ratio or shift."""
    if not table:
        return 1.0
    points = table["points"]
    factors = [complex(point["factor_re"], point["factor_im"]) for point in points]
    at = winding["tap"] if table["variable"] == "ratio" else winding["shift"]
    return complex(np.interp(at, [point["value"] for point in points], factors))
