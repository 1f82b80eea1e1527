"""A made-up grid of three buses in the file layout of TX-123BT."""

import zipfile

import numpy as np
import openpyxl

BUSES = """Bus Number,Bus Name,Bus latitude,Bus longitude,Nominal Voltage (KV)
1,Alder,30,-100,345
2,Birch,31,-100,345
3,Cedar,31,-99.5,345
"""
LINES = """line_num,From Bus Number,To Bus Number,"R, pu","X, pu","B, pu",Capacity (MW),Length (Mile)
1,1,2,0.001,0.02,0.5,1000,100
2,3,2,0.002,0.04,0.25,500,50
"""
GENERATORS = [
    [
        *("Gen Number", "Bus Number", "Pmax (MW)", "Pmin (MW)", "Fuel type"),
        *("C0($/MWh)", "C1($/MWh)", "Csu($)", "Ramping Rate(MW/min)"),
    ],
    [1, 1, 600, 300, "Coal", 700, 20, 90, 1],
    [2, 2, 50, 5, "Wind", 0, 0, 0, 0],
    [3, 3, 10, 0, "Solar", 0, 0, 0, 0],
    [4, 2, 40, 0, "Wind", 0, 0, 0, 0],
    [5, 3, 900, 0, "Natural Gas", 0, 80, 0, 100],
]


def profile(kind, day):
    """Return MW as hours x buses or plants. No two hours, days or places agree."""
    count, base = {"load": (3, 100), "wind": (2, 20), "solar": (1, 10)}[kind]
    return base + day + np.arange(24)[:, None] / 100 + 5 * np.arange(count)


def write_release(root, *, five_year=True, year=2019, days=(1, 2, 10), generators=GENERATORS):
    root.mkdir(parents=True)
    (root / "Bus_data.csv").write_text(BUSES)
    (root / "Line_data.csv").write_text(LINES)
    book = openpyxl.Workbook()
    for title, rows in {
        "Gen data" if five_year else "Gen_data": generators,
        "Solar Plant Number": [["Solar Plant Number", "Generator Number"], [1, 3]],
        "Wind Plant Number": [["Wind Plant Number", "Generator Number"], [2, 2], [1, 4]],
    }.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(root / "Generator_data.xlsx")
    for kind, nested in (
        ("load", "Load_5y/Load_annual"),
        ("wind", "Wind_5y/wind"),
        ("solar", "Solar_5y/solar"),
    ):
        folder = root / f"{nested if five_year else kind}_{year}"
        folder.mkdir(parents=True)
        for day in days:
            values = profile(kind, day)
            np.savetxt(folder / f"{kind}_annual_D{day}.txt", values if kind == "load" else values.T, "%.2f")
    (root / "Daily_line_rating_5y").mkdir()
    ratings = np.add.outer([1000, 400], np.arange(1, 367 if year % 4 == 0 else 366))
    np.savetxt(root / f"Daily_line_rating_5y/line_annual_{year}.txt", ratings, "%.2f")
    return root


def zip_folder(folder, path, extra=None):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        members = {
            str(f.relative_to(folder.parent)): f.read_bytes() for f in folder.rglob("*") if f.is_file()
        }
        for name, content in (members | (extra or {})).items():
            archive.writestr(name, content)
    return path
