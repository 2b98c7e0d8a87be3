"""The estimator's errors on simulated tanks and on public recordings, against its targets.

python -m benchmarks.accuracy [--runs N] [--days N] [--first-seed N]
"""

import argparse
import math
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial

import numpy as np

from simulators import kinds
from testbed import ideal_tanks, real_runs
from testbed.scoring import Score, score_case
from testbed.support import PUBLIC_DATA
from testbed.targets import BENCHMARK_PLANT, TARGETS, Target

LONG_S = 3 * 3600  # a kind that lasts longer than this is run --days times


def heading(*titles: str) -> None:
    print()
    row(*titles)
    row(*["---"] * len(titles))


def row(*cells: str) -> None:
    print("|", " | ".join(cells), "|", flush=True)


def pct(value: float, digits: int = 1) -> str:
    return f"{value:.{digits}f}" if math.isfinite(value) else "–"


def score_rows(kind: str, scores: list[dict[str, Score]], targets: dict[str, Target]) -> None:
    for figure, target in targets.items():
        total = sum((each[figure] for each in scores), Score())
        misses = target.misses(total)
        row(
            kind,
            figure,
            *(pct(each, 0) for each in (total.valued_pct, total.cover_pct)),
            *map(pct, (total.wrong_pct, total.width_pct, total.error_pct(50), total.error_pct(95))),
            pct(total.final_pct),
            str(target),
            f"missed: {', '.join(misses)}" if misses else "met",
        )


def score_kind(kind: str, seed: int) -> dict[str, Score]:
    case = kinds.case(kind, seed)
    return score_case(case, seed, every_s=10 if case.spec.our_mg_l_h else 0)


def real_tanks(pool: Executor, runs: range, days: range) -> None:
    results = ("Valued", "Cover", "Wrong", "Width", "Median", "p95", "Final")
    heading("Kind", "Figure", *results, "Target", "")
    for kind, targets in TARGETS.items():
        seeds = days if kinds.case(kind, 0).duration_s > LONG_S else runs
        score_rows(kind, list(pool.map(partial(score_kind, kind), seeds)), targets)
    if (folder := PUBLIC_DATA / "bsm1").exists():
        scores = pool.map(partial(real_runs.score_plant_day, folder), real_runs.PLANT_DAYS)
        for day, each in zip(real_runs.PLANT_DAYS, scores, strict=True):
            score_rows(f"IWA benchmark plant, {day}", [each], BENCHMARK_PLANT)


def p95(errors) -> float:
    return float(np.percentile(list(errors), 95, method="inverted_cdf"))


def against(errors, target: float) -> tuple[str, str, str]:
    p90 = float(np.percentile(errors, 90, method="inverted_cdf"))
    return pct(p90), pct(p95(errors)), f"{target}: {'met' if p95(errors) <= target else 'missed'}"


def ideal(pool: Executor, runs: range) -> None:
    heading(
        "Ideal tank",
        "Figure",
        "p90 at the end",
        "p95",
        "Target for p95",
        "Cover at the end",
        "Plain fit",
    )
    for case, (_, targets) in ideal_tanks.CASES.items():
        scores = list(pool.map(partial(ideal_tanks.score, case), runs))
        for name, target in targets.items():
            errors, at_end, _ = zip(*(each[name] for each in scores), strict=True)
            plain = ""
            if name == "kla":
                misses, held, _ = zip(*(each["plain"] for each in scores), strict=True)
                plain = f"{p95(misses):.1f}, cover {100 * np.mean(held):.0f}"
            row(case, name, *against(errors, target), pct(100 * np.mean(at_end), 0), plain)
    for label, name, study, target in (
        ("At half of saturation", "kla", ideal_tanks.error_at_half_saturation, 10),
        ("5 minutes after a step in OUR", "our", ideal_tanks.error_after_a_step_in_our, 5),
    ):
        row(label, name, *against(list(pool.map(study, runs)), target), "", "")
    measured = sum(pool.map(ideal_tanks.measured_values_on_flat_do, runs))
    print(f"\nEstimates with a measured value on flat DO: {measured} (target: none)")


def published() -> None:
    if not (folder := PUBLIC_DATA / "cornell-2019").exists():
        return
    errors = {
        name: (estimates[-1].kla.value or math.inf) / kla - 1
        for name, (kla, estimates) in real_runs.cornell_runs(folder).items()
    }
    close = sum(abs(each) <= 0.15 for each in errors.values())
    print(f"Cornell: {close} of 23 runs within 15 % (target: 19)")
    print(f"Cornell 575.xls: {errors['575.xls']:+.1%} (target: 10 %)")
    table = PUBLIC_DATA / "published" / "haverstraw.csv"
    last = real_runs.replayed(table, table.with_suffix(".toml"))[-1]
    kla, our = last.kla.value / 3.818 - 1, last.our.value / 20.7 - 1
    print(f"Haverstraw: KLa {kla:+.1%}, OUR {our:+.1%} (target: 1 %)")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=24, help="of each test")
    parser.add_argument("--days", type=int, default=4, help="of each plant")
    parser.add_argument("--first-seed", type=int, default=1000)
    asked = parser.parse_args()
    seeds = range(asked.first_seed, asked.first_seed + max(asked.runs, asked.days))
    print("All figures are in per cent.")
    with ProcessPoolExecutor() as executor:
        real_tanks(executor, seeds[: asked.runs], seeds[: asked.days])
        ideal(executor, seeds[: asked.runs])
    published()
