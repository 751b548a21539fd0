"""Seasons by the calendar, as options of the commands for whole populations."""

import argparse

import vivax_jax as vx
from vivax_jax.cli.options import given


def add_arguments(parser: argparse.ArgumentParser, note: str = "with one of these, day 0 is 1 January") -> None:
    seasons = parser.add_argument_group(f"seasons by the calendar ({note})")
    season = seasons.add_mutually_exclusive_group()
    season.add_argument("--wet-season", nargs=2, metavar=("FIRST", "LAST"), help="its months, like May October")
    season.add_argument(
        "--monthly-season",
        type=float,
        nargs="+",
        metavar="X",
        help="or twelve levels of mosquito breeding, from January",
    )
    season.add_argument(
        "--season-curve",
        type=float,
        nargs=3,
        metavar=("DRY_LEVEL", "HIGH_FRACTION", "PEAK_DAY"),
        help="or the lowest level as a share of the mean, the share of the year above the mean, and the peak's day",
    )
    seasons.add_argument(
        "--dry-to-wet-ratio",
        type=float,
        metavar="X",
        help="of mosquito breeding, for --wet-season (default: {scenario.season.Season.wet})",
    )


def has_season(options: argparse.Namespace) -> bool:
    return bool(given(options, "wet_season", "monthly_season", "season_curve"))


def season_from(options: argparse.Namespace) -> "vx.Season | None":
    if options.wet_season is not None:
        return vx.Season.wet(*options.wet_season, **given(options, "dry_to_wet_ratio"))
    if options.dry_to_wet_ratio is not None:
        raise vx.InputError("--dry-to-wet-ratio is for --wet-season. Give that too, or leave it out.")
    if options.season_curve is not None:
        level, fraction, peak = options.season_curve
        return vx.Season(dry_season_level=level, high_season_fraction=fraction, peak_day=peak)
    return None if options.monthly_season is None else vx.Season.monthly(options.monthly_season)
