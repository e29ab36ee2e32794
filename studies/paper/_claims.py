"""The paper's claims, each judged from the computed tables by a stated rule."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from studies.paper import _paper as paper
from studies.paper._accuracy import LINEARISED
from studies.paper._setting import LABELS, PROPOSED

Verdict = Literal["holds", "weaker", "fails", "undecided"]

_TIMING_NOISE = 1.25  # a smaller ratio of CPU times is not a finding

_TIME_RULE = (
    f"holds: the extra time is at least half the paper's; weaker: the ratio is still above {_TIMING_NOISE}; "
    "else fails"
)
_ARMS_RULE = (
    "holds: Case 3 gains more than the noise (of the reference and the histories, in quadrature) at every "
    "degree, and on average at least half the paper's reduction; weaker: the first but not the second; "
    "fails: even with the noise in its favour it stays below that half; else undecided"
)


@dataclass(frozen=True)
class Claim:
    source: str
    claim: str
    paper: str
    ours: str
    verdict: Verdict
    rule: str


def _either(holds: bool) -> Verdict:
    return "holds" if holds else "fails"


def time_verdict(ratio: float, published: float) -> Verdict:
    if ratio - 1 >= (published - 1) / 2:
        return "holds"
    return "weaker" if ratio > _TIMING_NOISE else "fails"


def arms_verdict(rows: pd.DataFrame, published_percent: float) -> Verdict:
    """`rows` score one prediction at each degree.

    Whatever the reference, two predictions' ARMS differ by no more than their distance from each other.
    """
    gain, needed = rows["arms"] - rows["case_3_arms"], published_percent / 200
    noise = np.hypot(rows["noise_floor"], rows["history_noise"])
    if (gain > noise).all():
        return "holds" if (gain / rows["arms"]).mean() >= needed else "weaker"
    at_best = np.minimum(gain + noise, rows["distance_to_case_3"])
    return "fails" if (at_best / rows["arms"]).mean() < needed else "undecided"


def _stability(outcomes: pd.DataFrame, beta_percent: float) -> Claim:
    before, after = (outcomes.set_index("case").loc[case] for case in (0, PROPOSED))
    return Claim(
        "Figs. 3, 4",
        "The constraint lifts Pr(eta <= bound) to 95 %",
        "95 % or more",
        f"{100 - before['eta_broken_percent']:.1f} % to {100 - after['eta_broken_percent']:.1f} %",
        _either(after["eta_broken_low_percent"] <= beta_percent < before["eta_broken_low_percent"]),
        "holds: the 95 % interval of the violation rate lies above beta for Case 0, and not for Case 3",
    )


def _line_dynamics(outcomes: pd.DataFrame) -> Claim:
    rows = outcomes.set_index(["dispatch", "line_dynamics"])
    own, tuned = rows.loc["paper", True], rows.loc["tuned", True]
    return Claim(
        "II-A",
        "The static network (1) is enough to judge stability",
        "assumed",
        f"with lines {own['abscissa']:+.2f} 1/s; tuned {tuned['abscissa']:+.2f}",
        _either(own["abscissa"] < 0 and own["slot_outcome"] == "held"),
        "holds: with line dynamics, Case 3's set points have no growing mode, and hold for a whole slot",
    )


def _feasibility(times: pd.DataFrame) -> Claim:
    infeasible = times.loc[times["status"] == "infeasible", "gain_multiplier"]
    return Claim(
        "Fig. 5",
        "Gain multipliers from 0.5 to 1.5 can be dispatched",
        "all",
        "all" if infeasible.empty else f"infeasible from {infeasible.min():g}",
        _either(infeasible.empty),
        "holds: Case 3 finds no setting infeasible",
    )


def _speed(times: pd.DataFrame, solvers: pd.DataFrame) -> Iterator[Claim]:
    def claim(slower: int, faster: int, ratio: float, remark: str = "") -> Claim:
        published = paper.time_ratio(slower, faster)
        return Claim(
            "Table I" if slower < PROPOSED else "Table III",
            f"Case {slower} ({LABELS[slower]}) is slower than Case {faster}{remark}",
            f"{published:.1f} x",
            f"{ratio:,.1f} x" if ratio < 1000 else f"{round(ratio, -3):,.0f} x",
            time_verdict(ratio, published),
            _TIME_RULE,
        )

    mean = times[times["status"] != "infeasible"].groupby("case")["cpu_s"].mean()
    for case in (1, 2):
        yield claim(case, PROPOSED, mean[case] / mean[PROPOSED])
        sdp = solvers[(solvers["index_solver"] == "sdp") & (solvers["case"] == case)]
        row = sdp.sort_values("work").iloc[-1]  # the whole dispatch, if it was timed
        remark = f", SDP, one {row['work']}" + ("" if row["measured"] else ", estimated")
        yield claim(case, PROPOSED, row["time_ratio"], remark)
    for slower, faster in ((PROPOSED, 4), (5, PROPOSED), (6, PROPOSED)):
        yield claim(slower, faster, mean[slower] / mean[faster])


def _accuracy(arms: pd.DataFrame) -> Iterator[Claim]:
    for (case, curve), reductions in paper.REDUCTION_PERCENT.items():
        rows = arms[(arms["prediction"] == f"case {case}") & (arms["curve"] == curve)]
        published = float(np.mean(reductions))
        yield Claim(
            "Table II" if case == 2 else "Table III",
            f"Case 3 has a lower {curve.upper()} ARMS than Case {case} ({LABELS[case]})",
            f"by {published:.0f} %",
            f"by {rows['reduction_percent'].mean():z.0f} %",
            arms_verdict(rows, published),
            _ARMS_RULE,
        )
    linear = arms[(arms["prediction"] == LINEARISED) & (arms["curve"] == "cdf")]
    yield Claim(
        "VI-C",
        "eta is close to linear in the errors",
        "no figure",
        f"ARMS {linear['arms'].max():.1e}",
        _either((linear["arms"] < linear["noise_floor"]).all()),
        "holds: linearising moves the CDF of the same draws by less than the noise floor, at every degree",
    )


def _countermeasure(example: str, corrections: pd.DataFrame) -> Claim:
    before, after = (corrections.set_index("correction").loc[name] for name in ("none", "halve"))
    beta = before["beta_percent"]
    repaired = after["rounds"] > 0 and after["broken_high_percent"] <= beta >= after["any_limit_most_percent"]
    return Claim(
        "Fig. 8",
        f"Halving the step repairs a broken chance constraint ({example})",
        "to 4.2 %, of 5 %",
        f"{before['broken_percent']:.1f} % to {after['broken_percent']:.1f} %, of {beta:g} %",
        _either(repaired) if before["broken_low_percent"] > beta else "undecided",
        "holds: on independent draws the rate's 95 % interval lies above beta before and below it after, and "
        "no other security limit's rate is above beta; undecided: nothing was broken",
    )


def judge(tables: Mapping[str, pd.DataFrame], beta_eta: float) -> pd.DataFrame:
    claims = [
        _stability(tables["time_domain"], 100 * beta_eta),
        _line_dynamics(tables["line_dynamics"]),
        _feasibility(tables["figure5"]),
        *_speed(tables["figure5"], tables["index_solvers"]),
        *_accuracy(tables["arms"]),
        *(_countermeasure(*each) for each in tables["corrections"].groupby("example", sort=False)),
    ]
    return pd.DataFrame(claims)
