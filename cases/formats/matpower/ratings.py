"""The ratings of the AC branches, from limits on power and from limits on the current at either end."""

from typing import Any

import numpy as np

from softsplit.cases.columns import Bools, Floats
from softsplit.cases.formats.tables import CaseTables, Table

#: The keys of `CaseTables.extras` that hold limits on current. `Records` describes them.
CURRENT_LIMITS = ("from_current", "to_current")
_A = 0  # the column of the permanent limit


class Ratings:
    """The limits of the branches that are `on`. A DC study takes the tightest at 1 p.u., and an AC one each."""

    def __init__(self, case: CaseTables, branch: Table, on: Bools) -> None:
        temporary_mva = [np.maximum(branch.column_or(name, 0, infinite=True), 0) for name in ("rateB", "rateC")]
        power_mva = np.column_stack([branch.rating(on), *temporary_mva])
        current_mva = [_further_limits(case, branch, on, end) for end in CURRENT_LIMITS]
        given_mva = np.array([power_mva, *current_mva])[:, on]  # (power or an end's current, n_branch, A B C)
        self._has_current = bool(given_mva[1:].any())

        permanent_mva = np.where(given_mva[..., [_A]] > 0, given_mva[..., [_A]], np.inf)
        limit_mva = np.where(given_mva > 0, given_mva, permanent_mva)
        tightest_mva = np.where(given_mva.any(axis=0), limit_mva.min(axis=0), [np.inf, 0, 0])
        self._limit_mva = np.maximum(limit_mva, _in_force(tightest_mva))
        nominal_mva = _further_limits(case, branch, on, "nominal_rating")[on]
        self._rating_mva = np.where(nominal_mva > 0, nominal_mva, tightest_mva)
        is_zero = np.asarray(case.extras.get("zero_limit", np.zeros(len(on))), dtype=bool)[on]
        self._rating_mva[is_zero, _A] = 0.0

    def grid_fields(self) -> dict[str, Any]:
        """The three ratings of `Grid`."""
        return dict(zip(("rating_mw", "rating_b_mw", "rating_c_mw"), self._rating_mva.T, strict=True))

    def ac_fields(self) -> dict[str, Any]:
        """Each limit as a multiple of the rating, for `AcData`. Nothing if no limit is a current."""
        if not self._has_current:
            return {}
        in_force_mva = _in_force(self._rating_mva)
        is_rated = (in_force_mva > 0) & np.isfinite(in_force_mva)
        factors = np.divide(self._limit_mva, in_force_mva, out=np.ones_like(self._limit_mva), where=is_rated)
        factors[1:, ~is_rated] = np.inf
        names = ("power_limit_factor", "from_current_factor", "to_current_factor")
        return dict(zip(names, factors, strict=True))


def _in_force(rating_mva: Floats) -> Floats:
    """A study never takes rateB or rateC as less than rateA."""
    return np.maximum(rating_mva, rating_mva[:, [_A]])


def _further_limits(case: CaseTables, branch: Table, on: Bools, key: str) -> Floats:
    """The limits A, B and C under a key of `case.extras`, in MVA at 1 p.u., with 0 where none is given."""
    limit_mva = np.asarray(case.extras.get(key, np.zeros(3 * len(on))), dtype=np.float64).reshape(len(on), 3)
    branch.refuse(
        on & (limit_mva < 0).any(axis=1), lambda _: "one of its limits is negative. Give one above 0, or none."
    )
    return np.where(np.isnan(limit_mva), 0.0, limit_mva)
