"""The season's effect on the bite rate, read from falciparum incidence (Mehra et al. 2024, A.6.2)."""

import numpy as np
from jaxtyping import Float
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

from vivax_jax.errors import InputError
from vivax_jax.io.report import Report

_DF_PER_DAY = 24 / 650  # the paper's smoothness
_FLOOR = 0.01  # of the mean incidence
_LEAST_COVER = 0.05  # of the best-observed span's days at risk
_LEAST_SPANS = 5
_EPISODES_PER_DF = 10


def seasonality(
    episodes: Float[np.ndarray, " windows"],
    days_at_risk: Float[np.ndarray, " windows"],
    window_days: float,
    first_period: int,
    df: float | None,
    report: Report,
) -> tuple[Float[np.ndarray, " windows"], Float[np.ndarray, " windows"]]:
    """The factor for each window, with mean 1 over the `first_period` windows, and the incidence it smooths.

    Incidence is taken over each window and the next, leaving out the study's first and last windows.
    """
    windows = len(episodes)
    ends = np.arange(1.0, windows + 1)
    counts, days = (np.append(values[:-1] + values[1:], 0.0) for values in (episodes, days_at_risk))
    inner = (ends >= 2) & (ends <= windows - 2)
    # The spline weighs all spans alike, so one episode among a few people would bend it.
    used = inner & (days > _LEAST_COVER * days.max())
    if used.sum() < _LEAST_SPANS or not counts[used].any():
        cause = (
            "too few windows with falciparum follow-up" if episodes.any() else "no falciparum episodes in the windows"
        )
        report.note(f"Seasonality is 1 in every window, since there are {cause} to estimate it from.", doubtful=True)
        return np.ones(windows), np.full(windows, np.nan)
    if thin := int((inner & ~used).sum()):
        report.note(
            f"Seasonality is filled in from other windows in {thin} windows with almost nobody at risk.", doubtful=True
        )
    if df is None:
        df = float(np.clip(_DF_PER_DAY * (used.sum() + 3) * window_days, 2, max(2, used.sum() / 2)))
    elif not 2 <= df < used.sum():
        raise InputError(
            f"seasonality_df must be at least 2 and below {used.sum()}, the number of points smoothed; got {df:g}."
        )
    if episodes.sum() < _EPISODES_PER_DF * df:
        report.note(
            f"Seasonality rests on {episodes.sum():.0f} falciparum episodes for {df:.3g} degrees of freedom, and may "
            "be mostly noise. Lower --seasonality-df (seasonality_df), or fit without seasonality.",
            doubtful=True,
        )
    incidence = np.divide(counts, days, out=np.full(windows, np.nan), where=used)
    curve = smoothing_spline(ends[used], incidence[used], df, ends)
    floor = _FLOOR * np.nanmean(incidence)
    if low := [str(at + 1) for at in np.flatnonzero(curve < floor)]:
        report.note(
            f"Seasonality was raised to {_FLOOR:.0%} of the mean falciparum incidence in window {', '.join(low)}, "
            "where the spline fell to about zero or below.",
            doubtful=True,
        )
    curve = np.maximum(curve, floor)
    scale = curve[:first_period].mean()
    return curve / scale, incidence / scale


def smoothing_spline(x: np.ndarray, y: np.ndarray, df: float, at: np.ndarray) -> np.ndarray:
    """The cubic smoothing spline whose smoother has trace `df`, continued as a line beyond its ends.

    The fitted values are (I + λK)⁻¹y, with yᵀKy the integral of the squared second derivative. One
    eigendecomposition of K gives the trace at every λ, which scipy's own smoother does not offer.
    """
    steps = np.diff(x)
    differences = np.diff(np.diff(np.eye(len(x)), axis=0) / steps[:, None], axis=0)
    band = np.diag((steps[:-1] + steps[1:]) / 3) + np.diag(steps[1:-1] / 6, 1) + np.diag(steps[1:-1] / 6, -1)
    roughness, modes = np.linalg.eigh(differences.T @ np.linalg.solve(band, differences))
    roughness[:2] = 0.0  # straight lines

    def shrinkage(log_penalty: float) -> np.ndarray:
        return 1 / (1 + np.exp(log_penalty) * np.abs(roughness))

    log_penalty = brentq(lambda value: shrinkage(value).sum() - df, -100, 100)
    spline = CubicSpline(x, modes @ (shrinkage(log_penalty) * (modes.T @ y)), bc_type="natural")
    inside = np.clip(at, x[0], x[-1])
    return spline(inside) + spline(inside, 1) * (at - inside)
