"""The report's tables on investment periods: what is built when, and what each period costs."""

from __future__ import annotations

import pandas as pd

from tnep_pp.report import wording
from tnep_pp.report.page.dossier import Dossier
from tnep_pp.report.page.tables import NOTHING, Row, Table, cost_titles
from tnep_pp.report.wording import counted, money, number


def built_in(rows: pd.DataFrame) -> str:
    """Such as "3 upgrades (+450 MW) and 1 TCSC"."""
    parts = []
    for kind, title in wording.kind_titles().items():
        found = rows[rows["kind"] == kind]
        if len(found):
            added = f" ({number(found['added_mw'].sum(), signed=True)} MW)" * (kind == "upgrade")
            parts.append(counted(len(found), title) + added)
    return wording.listed(parts)


def schedule(case: Dossier) -> Table:
    """One line for each period."""
    table, rows = case.plan.investments, []
    for period in case.scene.basis.periods.index:
        new = table[table["period"] == period]
        added = f"adds {money(new['yearly_cost'].sum(), case.currency)}{case.a_year}" if len(new) else ""
        rows.append(Row(str(period), [built_in(new) or "Nothing"], aside=added))
    again = table.duplicated(["kind", "component", "name"]).any()
    return Table(
        "What to build when",
        [],
        rows,
        ["A branch that is upgraded again counts in each period."] * bool(again),
    )


def costs_by_period(case: Dossier) -> Table:
    costs, weightings = case.plan.period_costs, case.scene.basis.periods
    costs = costs.reindex(weightings.index, fill_value=0.0)

    def row(name: str, weighted: pd.Series, strong: bool = False) -> Row:
        values = [*(weighted / weightings.where(weightings > 0)), weighted.sum()]
        scale = max(map(abs, values))
        cells = [money(value, case.currency, scale) if abs(value) >= 0.005 else NOTHING for value in values]
        return Row(name, cells, strong=strong)

    titles = {key: title for key, title in cost_titles().items() if key in costs}
    rows = [row(title, costs[key]) for key, title in titles.items() if costs[key].abs().max() >= 0.005]
    rows.append(row("Total cost", costs.sum(axis=1), strong=True))
    rows.append(Row("Weighting", [*(f"\N{MULTIPLICATION SIGN} {w:,.4g}" for w in weightings), ""]))
    headers = ["", *(f"{period}, {case.per}" for period in weightings.index), "All periods, weighted"]
    notes = [
        "An investment is paid for in every period in which it stands. A period's weighting is the number of "
        "years that it stands for, less any discounting."
    ]
    apart = case.plan.objective - costs.to_numpy().sum()
    if abs(apart) > 1e-6 * abs(case.plan.objective):
        notes.append(f"A further {money(apart, case.currency)} belongs to no one period.")
    return Table("", headers, rows, notes)
