"""Many of NumPy's SFC64 generators side by side, for instances that cost less to draw than to seed.

A draw has a row for each generator, and is what NumPy's own would give. The seeding is O'Neill's `seed_seq`
(2015), the generator Doty-Humphrey's, and the normal variates come from the ziggurat of Marsaglia and Tsang
(2000). NumPy itself draws a row whose random words run out, or that rests on a comparison within rounding;
and all rows, where a first trial shows any difference.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba.np.random import _constants as ziggurat

from bregflow.arrays import Array
from bregflow.compiler import kernel, strict_kernel
from bregflow.instances.recipe import generator_of

_WORD = np.uint64(0xFFFFFFFF)
# For each precision: the words' type, the limit of a layer's core, its width with both signs, its height, and
# the start of the tail with its inverse.
_TABLES = {
    np.dtype(real): (word, core, np.concatenate([width, -width]), height, np.array(tail, real))
    for real, word, core, width, height, tail in (
        (
            np.float32,
            np.uint32,
            ziggurat.ki_float,
            ziggurat.wi_float,
            ziggurat.fi_float,
            (ziggurat.ziggurat_nor_r_f, ziggurat.ziggurat_nor_inv_r_f),
        ),
        (
            np.float64,
            np.uint64,
            ziggurat.ki_double,
            ziggurat.wi_double,
            ziggurat.fi_double,
            (ziggurat.ziggurat_nor_r, ziggurat.ziggurat_nor_inv_r),
        ),
    )
}


class Generators:
    """One for each row of `seeds`, which has four 32-bit words. They serve one draw."""

    def __init__(self, seeds: Array, compiled: bool | None = None) -> None:
        self._seeds, self._is_spent = seeds, False
        self._compiled = _is_faithful() if compiled is None else compiled

    def _words(self, count: int) -> Array:
        if self._is_spent:
            raise RuntimeError("these generators serve one draw")
        words, self._is_spent = np.empty((len(self._seeds), count), np.uint64), True
        _generate(self._seeds, words)
        return words

    def _mended(self, drawn: Array, sound: Array | bool, draw: Callable[[np.random.Generator], Any]) -> Array:
        for row in np.flatnonzero(~np.broadcast_to(np.logical_and(sound, self._compiled), len(drawn))):
            drawn[row] = draw(generator_of(self._seeds[row]))
        return drawn

    def random(self, size: int | tuple[int, ...]) -> Array:
        shape = np.atleast_1d(size).tolist()
        drawn = (self._words(math.prod(shape)) >> np.uint64(11)) * 2.0**-53
        return self._mended(drawn.reshape(-1, *shape), True, lambda one: one.random(size))

    def uniform(self, low: float, high: float, size: int) -> Array:
        drawn = low + (high - low) * self.random(size)
        return self._mended(drawn, True, lambda one: one.uniform(low, high, size))

    def bytes(self, length: int) -> Array:
        drawn = self._words(length // 8 + 1).view(np.uint8)[:, :length].copy()
        return self._mended(drawn, True, lambda one: np.frombuffer(one.bytes(length), np.uint8))

    def permutation(self, n: int) -> Array:
        drawn, sound = np.empty((len(self._seeds), n), np.int64), np.empty(len(self._seeds), bool)
        _shuffle(self._words(n + 16).view(np.uint32), drawn, sound)
        return self._mended(drawn, sound, lambda one: one.permutation(n))

    def standard_normal(self, size: tuple[int, ...], dtype: Any = np.float64) -> Array:
        (word, core, width, height, tail), count = _TABLES[np.dtype(dtype)], math.prod(size)
        drawn, sound = np.empty((len(self._seeds), count), dtype), np.empty(len(self._seeds), bool)
        words = self._words((count + count // 16 + 32) * drawn.itemsize // 8).view(word)
        _normals(words, core, width, height, tail, drawn, sound)
        return self._mended(drawn.reshape(-1, *size), sound, lambda one: one.standard_normal(size, dtype))


@cache
def _is_faithful() -> bool:
    """Whether these kernels draw what the installed NumPy does, dozens of variates from the tail included."""
    seeds = np.arange(8, dtype=np.uint32).reshape(2, 4)
    draws: list[Callable[[Generators], Array]] = [
        lambda each: each.standard_normal((100_000,), np.float32),
        lambda each: each.standard_normal((100_000,)),
        lambda each: each.uniform(0.8, 1.2, 100),
        lambda each: each.permutation(100),
        lambda each: each.bytes(101),
    ]
    return all(
        np.array_equal(draw(Generators(seeds, True)), draw(Generators(seeds, False))) for draw in draws
    )


@kernel
def _generate(seeds: Array, words: Array) -> None:
    pool, state, half = np.empty(4, np.uint64), np.empty(6, np.uint64), np.uint64(16)
    for row in range(len(seeds)):
        factor = np.uint64(0x43B0D7E5)
        for turn in range(20):
            source, target = (turn - 4) // 4, turn % 4
            if source == target:
                continue
            value = (np.uint64(seeds[row, target]) if turn < 4 else pool[source]) ^ factor
            factor = factor * np.uint64(0x931E8875) & _WORD
            value = value * factor & _WORD
            value ^= value >> half
            if turn >= 4:
                value = (np.uint64(0xCA01F9DD) * pool[target] - np.uint64(0x4973F715) * value) & _WORD
                value ^= value >> half
            pool[target] = value
        factor = np.uint64(0x8B51F9DD)
        for place in range(6):
            value = pool[place % 4] ^ factor
            factor = factor * np.uint64(0x58F38DED) & _WORD
            value = value * factor & _WORD
            state[place] = value ^ value >> half
        up = np.uint64(32)
        a, b, c, count = (
            state[0] | state[1] << up,
            state[2] | state[3] << up,
            state[4] | state[5] << up,
            np.uint64(1),
        )
        for place in range(-12, words.shape[1]):
            word, count = a + b + count, count + np.uint64(1)
            a, b, c = (
                b ^ b >> np.uint64(11),
                c + (c << np.uint64(3)),
                (c << np.uint64(24) | c >> np.uint64(40)) + word,
            )
            words[row, np.uint64(max(place, 0))] = word


@kernel
def _shuffle(words: Array, drawn: Array, sound: Array) -> None:
    """Fisher and Yates's shuffle, with a word refused if its low bits are out of range."""
    n = drawn.shape[1]
    for row in range(len(drawn)):
        for place in range(n):
            drawn[row, place] = place
        last, mask = n - 1, 0xFFFFFFFF
        for word in words[row]:
            if not last:
                break
            while mask >> 1 >= last:
                mask >>= 1
            other = min(word & mask, last)
            drawn[row, last], drawn[row, other] = drawn[row, other], drawn[row, last]
            last -= word & mask <= last
        sound[row] = not last


@strict_kernel
def _normals(
    words: Array, core: Array, width: Array, height: Array, tail: Array, drawn: Array, sound: Array
) -> None:
    real, one, digits = drawn.dtype.type, np.uint64(1), np.uint64(np.finfo(drawn.dtype).nmant)
    spare, unit = np.uint64(8 * drawn.itemsize - 1) - digits, real(np.finfo(drawn.dtype).eps / 2)
    count, end = np.uint64(drawn.shape[1]), np.uint64(words.shape[1] - 3)
    for row in range(len(drawn)):
        at, made, is_clear = np.uint64(0), np.uint64(0), True
        while made < count and at < end:
            word, at = np.uint64(words[row, at]), at + one
            layer, size = word & np.uint64(0xFF), word >> np.uint64(9) & (one << digits) - one
            x = drawn[row, made] = real(np.int64(size)) * width[word & np.uint64(0x1FF)]
            if size < core[layer]:
                made += one
            elif layer:
                level = (height[layer - one] - height[layer]) * (
                    real(words[row, at] >> spare) * unit
                ) + height[layer]
                density = np.exp(-0.5 * np.float64(x) * np.float64(x))
                is_clear &= abs(level - density) > 3 * unit * density
                at, made = at + one, made + np.uint64(level < density)
            else:
                while at < end:
                    beyond = -tail[1] * np.log1p(-(real(words[row, at] >> spare) * unit))
                    level = -np.log1p(-(real(words[row, at + one] >> spare) * unit))
                    at += one + one
                    if level + level > beyond * beyond:
                        drawn[row, made] = (
                            -(tail[0] + beyond) if size >> np.uint64(8) & one else tail[0] + beyond
                        )
                        made += one
                        break
        sound[row] = is_clear and made == count
