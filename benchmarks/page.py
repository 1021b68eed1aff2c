"""The benchmarks' page and its figure, from their rows."""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path
from string import Template

from matplotlib.figure import Figure

_RUN = {
    "Study": "{study}",
    "Asked for": "{asked}",
    "Status": "{status}",
    "Loss gap": "{loss_gap:.2%}",
    "Seconds": "{seconds:.3g}",
    "First plan": "{first_plan:.3g}",
    "Within 5 %": "{within_5:.3g}",
    "GB": "{peak_gb:.1f}",
}
_COLUMNS = {
    "studies": _RUN,
    "regional": _RUN,
    "recovery": _RUN,
    "scaling": _RUN,
    "step_times": {"Distinct step times": "{step_times}", "Seconds": "{seconds:.2g}"},
    "harder": {
        "Study": "{study}",
        "With": "{terms}",
        "Status": "{status}",
        "Objective": "{objective:.2f}",
        "Gap": "{gap:.1%}",
        "Seconds": "{seconds:.3g}",
    },
    "network_design": {
        "Instance": "{instance}",
        "Budget": "{budget_share}",
        "Demand": "{demand_scale}",
        "Travel time": "{objective:,.1f}",
        "Published": "{published_travel_time}",
        "Gap": "{gap:.1%}",
        "Seconds": "{seconds:.1f}",
        "Published seconds": "{best_published_seconds}",
    },
    "matching": {
        "Two-way roads": "{lines:,}",
        "Bridges": "{bridges:,}",
        "Matched rightly": "{right:,}",
        "CPU seconds": "{cpu_seconds:.2g}",
    },
    "threads": {
        "Study": "{study}",
        "Threads": "{threads}",
        "Seconds": "{seconds:.3g}",
        "Share in assignments": "{parallel_share:.0%}",
    },
    "machines": {"Study": "{study}"} | {f"{n} threads": f"{{on_{n}:.1f}}" for n in (2, 8, 32)},
    "routes": {
        "Route": "{route}",
        "Status": "{status}",
        "Objective": "{objective:.6f}",
        "Gap": "{gap:.1e}",
        "Seconds": "{seconds:.3g}",
        "Times the default": "{slowdown:,.0f}",
    },
    "cold": {"Network": "{network}", "Seconds": "{seconds:.2g}"},
    "aequilibrae": {
        "Network": "{network}",
        "Seconds": "{seconds:.3g}",
        "AequilibraE": "{peer_seconds:.3g}",
        "Its gap": "{peer_gap:.1e}",
        "Times faster": "{speedup:,.0f}",
    },
    "region": {
        "Links": "{links:,}",
        "Zones": "{zones:,}",
        "Gap": "{gap:.1e}",
        "Seconds": "{seconds:.3g}",
        "GB": "{peak_gb:.2f}",
    },
    "hulls": {
        "Terms": "{terms:,}",
        "Cones": "{cones}",
        "Seconds to write": "{write_seconds:.2g}",
        "With CVXPY's compilation": "{seconds:.2g}",
    },
    "cones": {
        "Weights": "{weights}",
        "Seconds": "{seconds:.2g}",
    },
    "disjunctions": {
        "Model": "{model}",
        "Tool": "{tool}",
        "Method": "{method}",
        "Root bound": "{root:.6g}",
        "Root gap": "{root_gap:.2%}",
        "Status": "{status}",
        "Objective": "{objective:.6g}",
        "Seconds to write": "{build_seconds:.2g}",
        "To solve": "{solve_seconds:.3g}",
    },
    "disjunction_builds": {
        "Disjunctions": "{disjunctions:,}",
        "Method": "{method}",
        "Seconds to write": "{write_seconds:.2g}",
        "With CVXPY's compilation": "{seconds:.2g}",
    },
    "conic": {
        "Instance": "{instance}",
        "Status": "{status}",
        "From the published optimum": "{error:+.0e}",
        "Seconds": "{seconds:.3g}",
        "CVXPY on SCIP": "{peer_status}",
        "Its distance": "{peer_error:+.0e}",
        "Its seconds": "{peer_seconds:.3g}",
    },
    "power": {
        "Method": "{method}",
        "Status": "{status}",
        "Seconds": "{seconds:.3g}",
        "Answers agree": "{agree}",
    },
    "adversary": {
        "Deviation": "{deviation:.0%}",
        "Budget": "{budget}",
        "Seconds": "{seconds:.2g}",
        "MILP seconds": "{milp_seconds:.3g}",
        "MILP status": "{milp_status}",
        "Answers agree": "{agree}",
    },
    "gale_hoffman": {
        "Network": "{instance}",
        "Inequalities": "{rows:,}",
        "Before the LP step": "{after_lower_bounds:,}",
        "Left": "{after_lp:,}",
        "Seconds": "{seconds:.2g}",
    },
}


def write(results, docs):
    """Write benchmarks.md and images/bounds.png under `docs`. Other sections keep their tables."""
    sections, path = dict(results), docs / "benchmarks.md"
    if "threads" in sections:
        sections["machines"] = _machines(sections["threads"])
    parts = [sections.pop(name, None) for name in ("regional", "bay_area", "austin")]
    if all(parts):
        sections["regional"] = [row for part in parts for row in part]
        gaps_figure(sections["regional"]).savefig(docs / "images" / "bounds.png", dpi=110)
    text = Template(Path(__file__).with_name("page.md").read_text(encoding="utf-8"))
    names = [name for name in text.get_identifiers() if name != "hardware"]
    kept = re.findall(r"^\|.*(?:\n\|.*)*", path.read_text(encoding="utf-8"), re.MULTILINE)
    tables = dict(zip(names, kept, strict=False))
    tables |= {name: table(rows, _COLUMNS[name]) for name, rows in sections.items()}
    path.write_text(text.substitute(tables, hardware=_hardware()), encoding="utf-8")


def table(rows, columns):
    lines = [list(columns), ["---"] * len(columns)]
    lines += [[_cell(form, row) for form in columns.values()] for row in rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _cell(form, row):
    words = {key: "yes" if value else "no" for key, value in row.items() if isinstance(value, bool)}
    try:
        return form.format(**{k: v for k, v in (row | words).items() if v is not None})
    except KeyError:
        return ""


def _machines(rows):
    """Amdahl's law, from the share that assignments take on one thread."""
    return [
        row | {f"on_{n}": 1 / (1 - row["parallel_share"] * (1 - 1 / n)) for n in (2, 8, 32)}
        for row in rows
        if row["threads"] == 1
    ]


def gaps_figure(rows):
    figure = Figure(figsize=(6.5, 3.6), layout="constrained")
    axes = figure.subplots()
    for row in rows:
        known = [(seconds, 100 * gap) for seconds, gap in row["history"] if gap]
        if known:
            axes.step(*zip(*known, strict=True), where="post", label=row["study"])
    axes.set(xscale="log", yscale="log", xlabel="seconds", ylabel="proven loss gap, %")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)
    axes.legend()
    return figure


def _hardware():
    processor, listing = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    if listing.exists():
        lines = listing.read_text(encoding="utf-8").splitlines()
        processor = next((s.split(":")[1].strip() for s in lines if "model name" in s), processor)
    packages = ("numba", "cvxpy", "clarabel", "highspy", "pyscipopt", "aequilibrae", "pyomo")
    versions = ", ".join(f"{name} {version(name)}" for name in packages)
    python = f"Python {platform.python_version()}"
    return f"{os.cpu_count()} cores ({processor}), {platform.system()}, {python}, {versions}"
