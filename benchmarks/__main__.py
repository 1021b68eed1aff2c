"""Run the benchmarks, and write their page: python -m benchmarks [SECTION ...]

Each section's rows are kept under build/benchmarks. One that has none there keeps its table.
"""

import argparse
import json
import os
import sys
from pathlib import Path

from benchmarks import (
    assignment,
    chance,
    conic,
    disjunctions,
    matching,
    network_design,
    page,
    reformulation,
    robust,
    solving,
)
from conicrisk import ExcessProbability, VaR

ROOT = Path(__file__).resolve().parents[1]
SIOUX_FALLS = "SiouxFalls"


def studies(shared):
    names = "sioux-6x5x20", "sioux-16x4x200", "anaheim-40x4x200", "chicago-60x4x100", "alameda"
    return [solving.solve(shared, name, 1e-4, 300) for name in names]


def regional(*goals):
    def section(shared):
        return [
            solving.solve(shared, name, None, limit, loss_gap=gap) for name, gap, limit in goals
        ]

    return section


def harder(shared):
    cases = [
        ("user equilibrium", "sioux-16x4x200", {"routing": "user"}),
        ("user equilibrium", "anaheim-40x4x200", {"routing": "user"}),
        ("VaR at 0.9", "sioux-16x4x200", {"risk": VaR(alpha=0.9)}),
        (
            "300 P(cost > 215)",
            "sioux-16x4x200",
            {"risk": ExcessProbability(target=215, weight=300)},
        ),
        ("P(cost <= 195) >= 0.9", "sioux-16x4x200", {"reliability": (195, 0.9)}),
    ]
    return [
        solving.solve(shared, study, 1e-2, 60, terms=terms) | {"terms": name}
        for name, study, terms in cases
    ]


def scaling(shared):
    """Generated studies, so that no setting fits one instance."""
    drawn = [
        ("Eastern-Massachusetts", 20, 100, 1),
        ("Berlin-Friedrichshain", 24, 150, 2),
        ("Anaheim", 12, 200, 1),
        ("Anaheim", 120, 200, 1),
        (SIOUX_FALLS, 16, 200, 1),
        (SIOUX_FALLS, 16, 2000, 1),
        (SIOUX_FALLS, 8, 10_000, 1),
    ]
    return [solving.solve(shared, study, None, 20, loss_gap=1e-2) for study in drawn]


def threads(shared):
    return [
        solving.solve(shared, "chicago-60x4x100", 1e-2, workers=count) | {"threads": count}
        for count in (1, 2)
    ]


SECTIONS = {
    "studies": studies,
    "regional": regional(("anaheim-200x4x500", 1e-2, 60), ("chicago-300x4x300", 1e-3, 180)),
    "bay_area": regional(("bay-area-1656x2x200", 1e-2, 600)),
    "austin": regional(("austin-500x3x200", 1e-1, 1200)),
    "recovery": regional(
        *(
            (f"{name}{kind}", 1e-3, 60)
            for name in ("sioux-16x4x200", "anaheim-40x4x200")
            for kind in ("", "-recovery")
        )
    ),
    "step_times": lambda shared: solving.step_times(shared, "anaheim-40x4x200", (2, 8, 32)),
    "harder": harder,
    "network_design": network_design.rows,
    "scaling": scaling,
    "threads": threads,
    "routes": lambda shared: solving.routes(shared, "sioux-4x3x5", time_limit=30),
    "cold": assignment.from_cold,
    "aequilibrae": assignment.against_aequilibrae,
    "region": lambda shared: assignment.regional(),
    "matching": lambda shared: matching.run(),
    "hulls": lambda shared: reformulation.build_times(),
    "cones": lambda shared: reformulation.search_times(shared / "fixtures" / "cones.json"),
    "disjunctions": lambda shared: disjunctions.against_pyomo(time_limit=20),
    "disjunction_builds": lambda shared: disjunctions.build_times(),
    "conic": lambda shared: list(conic.rows(shared)),
    "power": lambda shared: robust.power_assignment(),
    "adversary": lambda shared: robust.lot_sizing_adversary(),
    "gale_hoffman": lambda shared: chance.run(),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"all by default: {', '.join(SECTIONS)}")
    chosen = parser.parse_args().sections or list(SECTIONS)
    if unknown := set(chosen) - set(SECTIONS):
        parser.error(f"no such section: {', '.join(sorted(unknown))}")
    shared = Path(os.environ.get("CONICRISK_SHARED", ROOT.parent / "shared"))
    if not (shared / "networks").is_dir():
        sys.exit("Set CONICRISK_SHARED to the folder of the reference networks and studies.")
    kept = ROOT / "build" / "benchmarks"
    kept.mkdir(parents=True, exist_ok=True)
    for name in chosen:
        print(f"Running {name}", flush=True)
        rows = SECTIONS[name](shared)
        (kept / f"{name}.json").write_text(json.dumps(rows, default=float), encoding="utf-8")
    found = {path.stem: json.loads(path.read_bytes()) for path in kept.glob("*.json")}
    page.write(found, ROOT / "docs")


if __name__ == "__main__":
    main()
