"""A case is a map of named parts, which its target assembles into an input with true sizes and checksums.

Mutation keeps each part's type: bytes, text, a number that picks an option, or a tree of any values.
"""

import math
import random

import atheris
import msgpack

_WHOLE = [
    0,
    1,
    2,
    3,
    4,
    8,
    24,
    *(2**n + step for n in (7, 8, 12, 16, 21, 26, 31, 32, 62, 63) for step in (-1, 0)),
]
_WHOLE += [2**64 - 1, -1, -(2**31), -(2**63)]
_REAL = [0.0, 0.5, -1.0, 5e-324, 1e-300, 1e-30, 1e-9, 1e9, 1e30, 1e300, 1.7e308, -1.7e308, math.inf, math.nan]
_TEXT = ["", ".", "..", "\0", "\n", "\x1b[2J", "\ud800", "\N{MINUS SIGN}", "\N{SUPERSCRIPT TWO}", "9" * 400]
_OTHER = [None, True, False, b"", b"\xff", [], {}]
_ARRAY_OF_ONE = b"\x91"  # in MessagePack


def pack(case):
    return msgpack.packb(case, unicode_errors="surrogatepass")


def unpack(data):
    return msgpack.unpackb(data, unicode_errors="surrogatepass")


def mutate(seeds, data, max_size, seed):
    """Often from one of `seeds`: pydantic's checks give no coverage, so the corpus fills with refusals."""
    rng = random.Random(seed)
    case = unpack(rng.choice(seeds) if rng.random() < 0.25 else data)
    weights = [2 if isinstance(part, int) else 8 if part else 1 for part in case.values()]
    for name in rng.choices(list(case), weights, k=rng.choice([1, 1, 2, 3])):
        case[name] = rng.randrange(256) if isinstance(case[name], int) else _alike(case[name], rng)
    return packed if len(packed := pack(case)) <= max_size else data


def cross(data, other, max_size, seed):
    """With one part taken from another case, or with that part added to its own."""
    rng, case, donor = random.Random(seed), unpack(data), unpack(other or data)
    name = rng.choice(list(case))
    is_joined = isinstance(case[name], bytes | list) and rng.random() < 0.5
    case[name] = case[name] + donor[name] if is_joined else donor[name]
    return packed if len(packed := pack(case)) <= max_size else data


def _alike(value, rng):
    """Another value of the same type."""
    match value:
        case bytes():
            return _bytes(value, rng)
        case str():
            return _text(value, rng)
        case bool():
            return not value
        case int():
            return rng.choice([rng.choice(_WHOLE), (value + rng.randint(-4, 4)) % 2**63, value // 2])
        case float():
            return rng.choice([rng.choice(_REAL), value * 10 ** rng.uniform(-4, 4)])
        case list() | dict() if value:
            return _tree(value, rng)
    return [_anything(rng)] if value == [] else value


def _anything(rng):
    return rng.choice(rng.choice([_WHOLE, _REAL, _TEXT, _OTHER]))


def _tree(tree, rng):
    tree, luck = tree.copy(), rng.random()
    key = rng.choice(list(tree) if isinstance(tree, dict) else range(len(tree)))
    if luck < 0.05:
        del tree[key]
    elif luck < 0.12 and isinstance(tree, list):
        tree[key:key] = [rng.choice(tree)] * rng.choice([1, 1, 1, 8])
    elif luck < 0.08:
        tree[_text(key, rng)] = tree[key]
    elif luck < 0.2 or tree[key] is None:
        tree[key] = _anything(rng)
    else:
        tree[key] = _alike(tree[key], rng)
    return tree


def _text(text, rng):
    if rng.random() < 0.5:
        return _bytes(text.encode(errors="replace"), rng).decode(errors="replace")
    start = rng.randint(0, len(text))
    piece = str(rng.choice(rng.choice([_WHOLE, _REAL, _TEXT])))
    return text[:start] + piece + text[start + rng.randrange(5) :]


def _bytes(data, rng):
    if len(data) < 8 or (luck := rng.random()) < 0.5:
        return atheris.Mutate(data, len(data) + 64)
    if luck < 0.53:  # a long run, which shows deep recursion and quadratic time
        start = rng.randrange(len(data))
        piece = rng.choice([data[start : start + 2 ** rng.randrange(8)], b"\n", _ARRAY_OF_ONE])
        return data[:start] + piece * (rng.choice([1000, 50_000]) // len(piece)) + data[start:]
    # An extreme number in an aligned field, most often near the start, where the headers are.
    width = rng.choice([1, 2, 4, 4, 4, 8])
    start = int(rng.random() ** 3 * (len(data) // width)) * width
    field = (rng.choice(_WHOLE) % 256**width).to_bytes(width, rng.choice(["little", "little", "big"]))
    return data[:start] + field + data[start + width :]
