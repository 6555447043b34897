"""docs/families.md, done the slow way: every anchor as every harmonic, with no shortcut.

A line is (place in bins, variance, amplitude).
"""

import math


def normal(miss, variance):
    return math.exp(-(miss**2) / (2 * variance)) / math.sqrt(2 * math.pi * variance)


def step_chance(step):
    return 4 / (7 + step**3)


def room(index, free, lines, band, iq):
    gaps = sorted(abs(abs(lines[other][0]) - abs(lines[index][0])) for other in free - {index})
    return min(band / len(gaps), *(2 * gap for gap in gaps[1:2]), math.inf) * (2 if iq else 1)


def comb(anchor, lowest, lines, rooms, length, iq):
    """Its odds, and the harmonic of each member."""
    members, odds = {anchor: lowest}, step_chance(lowest)
    seen = [(lowest, *lines[anchor][:2])]  # each member's harmonic, unaliased place and variance
    harmonic = lowest
    while harmonic <= seen[-1][0] + (32 if len(seen) > 1 else 8) and len(members) < len(rooms):
        weight = sum(k * k / variance for k, _, variance in seen)
        tooth = harmonic * sum(k * place / variance for k, place, variance in seen) / weight
        folded = tooth - length * round(tooth / length)
        step = harmonic - seen[-1][0]
        if len(seen) > 2 and lowest == 1 and all(k % 2 for k in (harmonic, *members.values())):
            step /= 2
        offers = []
        for other in rooms.keys() - members.keys():
            place, own, _ = lines[other]
            side = -1 if iq and place * folded < 0 else 1
            miss, variance = abs(place) - abs(folded), own + harmonic**2 / weight
            may_blend = abs(tooth) > length / 2 and odds / step_chance(lowest) > math.exp(7)
            if side * harmonic not in members.values() and (may_blend or miss**2 < 64 * variance):
                gain = 0.95 * normal(miss, variance) + 0.05 * normal(miss, 8 * variance)
                if may_blend:
                    gain = 0.95 * gain + 0.05 * normal(miss, variance + 0.1**2)
                gain *= rooms[other] * (len(rooms) - 1) / (len(rooms) - len(members))
                gain *= step_chance(step) if step else 1
                gain *= {1: 0.75, -1: 0.25}[side] if iq else 1
                if miss**2 > 9 * variance:
                    own = 8 * own + 0.1**2 * may_blend
                offers.append((gain, other, side, tooth + math.copysign(1, folded) * miss, own))
        if offers and max(offers)[0] > 1:
            gain, other, side, place, own = max(offers)
            members[other], odds = side * harmonic, odds * gain
            seen.append((harmonic, place, own))
        else:
            harmonic += 1
    if lowest > 1 and not any(k > lowest and abs(place) < length / 2 for k, place, _ in seen):
        return 0, members  # a missing fundamental needs two harmonics that are not aliased
    odds *= 0.6 if any(abs(place) > length / 2 for _, place, _ in seen) else 1
    odds *= 0.5 if any(lines[other][2] > lines[anchor][2] for other in members) else 1
    return odds, members


def families(lines, length, iq, highest_anchor=12):
    """Each line's (family, harmonic)."""
    band = min(length / 2, 2 * max(abs(place) for place, _, _ in lines))
    free, found = set(range(len(lines))), [(index, 1) for index in range(len(lines))]
    while len(free) > 1:
        rooms = {index: room(index, free, lines, band, iq) for index in free}
        combs = [
            comb(anchor, lowest, lines, rooms, length, iq)
            for anchor in free
            for lowest in range(1, highest_anchor + 1)
            if abs(lines[anchor][0]) / lowest >= 0.9
        ]
        odds, members = max(combs, key=lambda each: each[0])
        if odds < 5 * len(free):
            break
        for index, harmonic in members.items():
            found[index] = min(members), harmonic
        free -= members.keys()
    firsts = sorted({first for first, _ in found})
    return [(firsts.index(first), harmonic) for first, harmonic in found]
