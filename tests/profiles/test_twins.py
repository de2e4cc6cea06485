"""Each kernel of `profiles` against a slow, obvious twin."""

import math
from dataclasses import replace

import numpy as np
import pytest

from mainswatch.assess.town.meters import simulate_meters
from mainswatch.detect.meters.profiles import steps
from mainswatch.detect.meters.profiles.baseline import KEPT_DAYS, LAG, Baseline, Day
from mainswatch.detect.meters.profiles.digest import Digest, digest_days
from mainswatch.detect.meters.profiles.features import FEATURES, LEVEL, TIMED
from mainswatch.detect.meters.profiles.scales import MeterScales, sample_rows
from mainswatch.detect.meters.profiles.visits import LowRuns
from mainswatch.evidence.clock import DAY


def rough_log2(value):
    """Exact at powers of two, and straight between them."""
    mantissa, exponent = math.frexp(value)
    return exponent + 2 * mantissa - 2


def slow_features(readings, floor, draw):
    codes = {
        hour: np.clip(64 + 16 * np.sign(value - floor) * rough_log2(1 + abs(value - floor) / draw), 1, 255)
        for hour, value in enumerate(readings)
        if np.isfinite(value)
    }
    idle = bool(codes) and max(codes.values()) < 80 and min(codes.values()) > 56
    for feature in FEATURES:
        hours, needed = (24, 14) if feature.hour is None else (3, 2) if feature.measure == "floor" else (6, 4)
        part = [code for hour, code in codes.items() if (hour - (feature.hour or 0)) % 24 < hours]
        if feature.measure == "silence":
            yield 64 + 32 * (1 - len(codes) / 24)
        elif len(part) < needed or (idle and feature.measure in ("small", "level")):
            yield 0
        elif feature.measure == "floor" and feature.hour is None:
            lows = sorted(min((c for hour, c in codes.items() if hour // 3 == b), default=255) for b in range(8))
            yield np.mean(lows[:2])
        elif feature.measure == "level" and feature.hour is None:
            roots = [math.sqrt(value) for value in readings if 0 < value < math.inf]
            yield min(128 + 16 * math.log2(np.mean(roots) ** 2 / (floor + draw)), 255) if len(roots) >= 3 else 0
        else:
            measures = {"floor": min(part), "small": np.minimum(part, 80).mean(), "level": np.mean(part)}
            yield measures.get(feature.measure, 64 + 16 * idle)


def test_the_digest_matches_its_twin():
    random = np.random.default_rng(0)
    day = simulate_meters(days=1, meters=530)
    values = np.where(random.random(day.values.shape) < random.random(530) ** 3, np.nan, day.values)
    values[:, 0], values[3, 1], values[5, 2] = 0, np.inf, 1e9
    floor = random.choice([0, 0, 2.5], 530).astype(np.float32)
    scales = MeterScales(floor, random.uniform(1, 6, 530).astype(np.float32))
    (digest,) = digest_days(replace(day, values=values), scales)
    for meter in [*range(40), *range(500, 530)]:
        wanted = list(slow_features(values[:, meter].tolist(), floor[meter], scales.draw[meter]))
        np.testing.assert_allclose(digest.codes[:, meter], wanted, atol=0.501)
    np.testing.assert_allclose(digest.use, np.ma.masked_invalid(values).mean(axis=0).filled(np.nan), rtol=1e-5)


@pytest.fixture
def baseline():
    random, shape = np.random.default_rng(1), (len(FEATURES), 40)
    jumps = random.integers(-30, 30, shape)

    def day(age):
        codes = (90 + random.integers(-3, 4, shape) + jumps * (age < 5)) * (random.random(shape) > 0.15)
        return Day(codes.astype(np.uint8), np.zeros(shape[0], np.float32), np.ones(shape[1], np.float32))

    def uniform(low, high, size=shape):
        return random.uniform(low, high, size).astype(np.float32)

    taught, days = random.choice([0, 1, 4, 9, 60, 255], shape).astype(np.uint8), tuple(map(day, range(KEPT_DAYS)))
    return Baseline(uniform(85, 95), uniform(1, 6), taught, uniform(-2, 2), uniform(1, 9, 40), days, True)


def test_drift_matches_its_twin(baseline):
    today, skipped = baseline.days[0], np.arange(40) < 5
    after, pooled = baseline.with_day(Digest(0, today.codes, today.use), skipped, netted=False)
    distances = np.where((today.codes > 0) & (baseline.taught >= 5), (today.codes - baseline.mean) / baseline.scale, 0)
    drift = 0.7 * baseline.drift + 0.3 * distances.clip(-4, 4)
    np.testing.assert_allclose(baseline.distances(0), distances, atol=1e-4)
    np.testing.assert_allclose(after.drift, drift, atol=1e-4)
    np.testing.assert_allclose(
        pooled, [((way * drift * ~skipped).clip(0.2, 3) - 0.2).sum(axis=1) for way in (-1, 1)], atol=0.02
    )


def test_learning_matches_its_twin(baseline):
    after = baseline.after_learning(14.0, np.zeros(40, dtype=bool))
    for cell in np.ndindex(baseline.mean.shape):
        mean, scale, taught = baseline.mean[cell], baseline.scale[cell], int(baseline.taught[cell])
        if code := int(baseline.days[LAG].codes[cell]):
            reach = scale if taught >= 5 else np.inf
            move = np.clip(code - mean, -4 * reach, 4 * reach)
            scale += (0.7 + 1.25 * min(abs(move), 3 * reach) - scale) / min(taught, 21) if taught else 0
            mean, taught = mean + move / min(taught + 1, 42 if cell[0] == LEVEL else 14), min(taught + 1, 255)
        assert (after.mean[cell], after.scale[cell], after.taught[cell]) == pytest.approx((mean, scale, taught), 1e-4)


def slow_step(baseline, cell, span, draw):
    """The way, weight and size in quarter octaves of one feature's step, if it made one."""
    codes = [int(day.codes[cell]) for day in baseline.days]
    new, old = [c for c in codes[:span] if c], [c for c in codes[span + 1 : span + 8] if c]
    if len(new) < max(span - 1, 2) or len(old) < 4 or baseline.taught[cell] < 5:
        return None
    gap = max(min(new) - max(old), min(old) - max(new)) / baseline.scale[cell] - 0.25 * (7 - len(old))
    if gap <= 0:
        return None
    now, before = (np.sign(c) * (2 ** (abs(c) / 16) - 1) for c in ((min(x) + max(x)) / 2 - 64 for x in (new, old)))
    weight = min(gap / 1.5, 1) + np.clip((gap - 3) / 6, 0, 1)
    return int(now > before), weight, math.floor(4 * rough_log2(abs(now - before) * draw))


def test_the_count_of_steps_matches_its_twin(baseline):
    draws, skipped = np.random.default_rng(2).uniform(0.1, 3, 40).astype(np.float32), np.arange(40) < 5
    counts, sizes = steps.count_steps(baseline, draws, skipped), np.arange(-32, 32)
    for place, span in enumerate(steps.SPANS):
        for feature in range(len(FEATURES)):
            groups = np.zeros((2, len(sizes)))
            for way, weight, size in filter(
                None, (slow_step(baseline, (feature, m), span, draws[m]) for m in range(5, 40))
            ):
                alike = np.clip(2 - abs(sizes - size) / 2, 0, 1)
                groups[way] += weight * (alike if feature < TIMED else 1)
            np.testing.assert_allclose(counts[place, :, feature], groups.max(axis=1), atol=1e-4)
    assert counts.mean() > 1


def test_the_sample_is_bounded_and_the_same_however_the_history_is_cut():
    fleet = simulate_meters(days=400, meters=2)
    whole = sample_rows([fleet])
    pieces = sample_rows(fleet.between(since, since + 9 * DAY) for since in range(fleet.start, fleet.end, 9 * DAY))
    assert 2000 < len(whole) <= 4096
    np.testing.assert_array_equal(whole.times, pieces.times)


def slow_run(readings, base_load):
    """The low days of a meter's last run, their depth, and its longest earlier run. A reading is (use, lowest)."""
    usual, taught, run, calm, longest = [0.0, 0.0], 0, [], 0, 0
    for reading in (reading for reading in readings if not np.isnan(reading).any()):
        shares = [value / mean for value, mean in zip(reading, usual, strict=True) if mean > 0] or [1.0]
        share = max(shares) if base_load else shares[0]
        if share < 0.5 and taught >= 14:
            run, calm = [*run, -math.log(max(share, 0.2)) / (1 if base_load or share >= 0.1 else 2)], 0
        elif run:
            calm += 1
        else:
            taught += 1
            capped = [min(value, 3 * mean) if mean else value for value, mean in zip(reading, usual, strict=True)]
            usual = [mean + (value - mean) / min(taught, 42) for value, mean in zip(capped, usual, strict=True)]
        if calm == 3:
            run, calm, longest = [], 0, max(longest, len(run))
    return len(run), sum(run), longest


@pytest.mark.parametrize("floor", [0, 1])
def test_runs_of_low_days_match_their_twin(floor):
    random, meters = np.random.default_rng(3), 30
    scales, runs = MeterScales(np.full(meters, floor, np.float32), np.ones(meters, np.float32)), LowRuns.blank(meters)
    low, readings = np.zeros(meters, bool), []
    for day in range(90):
        low ^= random.random(meters) < 0.08 * (day > 10)
        use = random.uniform(4, 9, meters) * np.where(low, random.uniform(0, 0.5, meters), 1)
        codes = np.tile(np.where(low, 64 - 15 * floor, 80), (len(FEATURES), 1)).astype(np.uint8)
        digest = Digest(day, codes, np.where(random.random(meters) < 0.05, np.nan, use).astype(np.float32))
        runs = runs.after(digest, scales)
        readings.append(np.column_stack([digest.use, digest.lowest(scales)]))
    wanted = [slow_run(meter.tolist(), floor) for meter in np.stack(readings, axis=1)]
    np.testing.assert_allclose(np.column_stack([runs.days, runs.depth, runs.longest]), wanted, atol=1e-3)
    assert runs.days.any()
    assert runs.longest.any()
