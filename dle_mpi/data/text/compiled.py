"""The compiled reader of rows. It stops at any line that it is not sure of, and leaves that to `cells`."""

import math

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros

from dle_mpi.arrays import Array, Floats
from dle_mpi.data.text.cells import MISSING_WORDS, TEXT
from dle_mpi.jit.decorators import helper, inline, kernel

U = np.uint64
NEWLINE, BLANK, PLUS, MINUS, POINT, ZERO, NINE = b"\n +-.09"
LOWEST, HIGHEST = -300, 280  # decimal exponents for which 19 digits give a normal double
UNSURE = -1.0


def _powers_of_ten() -> tuple[Array, Array]:
    """10**q ≈ (high + low / 2**64) * 2**(shift - 64), rounded down, with the top bit of `high` set."""
    words, shifts = [], []
    for q in range(LOWEST, HIGHEST + 1):
        scaled = (10 ** max(q, 0) << 1200) // 10 ** max(-q, 0)
        words.append(divmod(scaled >> (scaled.bit_length() - 128), 2**64))
        shifts.append(scaled.bit_length() - 1200)
    return np.array(words, U), np.array(shifts)


POWERS, SHIFTS = _powers_of_ten()
EXACT_POWERS = np.array([float(10**q) for q in range(23)])
MISSING = np.array([int.from_bytes(word) for word in MISSING_WORDS], U)
# Comments, quotes and other alphabets are for the careful reader.
PLAIN = np.array([(32 <= byte < 127 or byte == 9) and byte not in b'#@&"' for byte in range(256)])


@inline
def _multiply(a: U, b: U) -> tuple[U, U]:
    """The high and low words of a * b."""
    mask, half = U(0xFFFFFFFF), U(32)
    cross = (a >> half) * (b & mask) + ((a & mask) * (b & mask) >> half)
    middle = (a & mask) * (b >> half) + (cross & mask)
    return (a >> half) * (b >> half) + (cross >> half) + (middle >> half), a * b


@helper
def _nearest(digits: U, exponent: int) -> float:
    """The double nearest to digits * 10**exponent, or UNSURE (Lemire, Softw. Pract. Exp. 51, 1700)."""
    if exponent < LOWEST or exponent > HIGHEST:
        return UNSURE
    zeros = leading_zeros(digits)
    high, low = _multiply(digits << zeros, POWERS[exponent - LOWEST, 0])
    carry = _multiply(digits << zeros, POWERS[exponent - LOWEST, 1])[0]
    low += carry
    high += U(low < carry)
    spare = U(10) + (high >> U(63))
    half = U(1) << (spare - U(1))
    rest = high & (half + half - U(1))
    # The product is too small by less than two units of `low`, which matters only next to a tie.
    if (rest == half and low == U(0)) or (rest == half - U(1) and low >= ~U(1)):
        return UNSURE
    mantissa = (high >> spare) + U(rest >= half)
    return math.ldexp(float(mantissa), SHIFTS[exponent - LOWEST] + np.int64(spare) - np.int64(zeros))


@inline
def _number(text: Array, at: int) -> tuple[float, int]:
    """The number with no sign that starts at `at`, or UNSURE, and its end. That is `at` if there is none."""
    start, digits, exponent, point, cut = at, U(0), 0, 0, False
    while True:
        byte = text[U(at)]
        if ZERO <= byte <= NINE:
            if digits < U(10**18):
                digits = digits * U(10) + U(byte - ZERO)
                exponent -= point
            else:
                cut = True
                exponent += 1 - point
        elif byte == POINT and point == 0:
            point = 1
        else:
            break
        at += 1
    if at - start == point:
        return 0.0, start
    if (byte | 33) == 101:  # e, E, d or D
        first = at + 1 + (text[at + 1] == PLUS or text[at + 1] == MINUS)
        end, power = first, 0
        while ZERO <= text[U(end)] <= NINE and power < 10**9:
            power = 10 * power + text[U(end)] - ZERO
            end += 1
        if power >= 10**9:
            return UNSURE, end
        if end > first:
            exponent += -power if text[at + 1] == MINUS else power
            at = end
    if digits == U(0):
        return 0.0, at
    if digits <= U(2**53) and -22 <= exponent <= 22:  # both factors are exact, so one rounding
        if exponent < 0:
            return float(digits) / EXACT_POWERS[U(-exponent)], at
        return float(digits) * EXACT_POWERS[U(exponent)], at
    value = _nearest(digits, exponent)
    return (UNSURE if cut and value != _nearest(digits + U(1), exponent) else value), at


@inline
def _skip_blanks(text: Array, at: int, delimiter: int) -> int:
    while text[U(at)] == BLANK or (text[U(at)] == 9 and delimiter != 9):
        at += 1
    return at


@helper
def _word(text: Array, at: int, delimiter: int) -> tuple[float, int]:
    """NaN, TEXT or UNSURE for the cell that starts at `at` and is no number, and its end."""
    start, packed = at, U(0)
    while text[at] != NEWLINE and text[at] != delimiter and not (delimiter == BLANK and text[at] == 9):
        if not PLAIN[text[at]]:
            return UNSURE, at
        at += 1
    end = at
    while end > start and text[end - 1] <= BLANK:
        end -= 1
    if end - start > 8:
        return TEXT, at
    for i in range(start, end):
        packed = packed << U(8) | U(text[i] + 32 * (65 <= text[i] <= 90))
    for i in range(len(MISSING)):
        if packed == MISSING[i]:
            return math.nan, at
    return TEXT, at


@kernel
def read_rows(text: Array, delimiter: int, out: Floats) -> tuple[int, int]:
    """Fills `out` (rows, columns) from the bytes `text`, which end in a newline. Gives the number of rows
    and of bytes read. BLANK as the delimiter means any number of blanks and tabs."""
    row, line = 0, 0
    while line < len(text) and row < out.shape[0]:
        at = _skip_blanks(text, line, delimiter)
        if text[at] != NEWLINE:
            column, numbers = 0, 0
            while True:
                negative = text[U(at)] == MINUS
                start = at + (negative | (text[U(at)] == PLUS))
                value, end = _number(text, start)
                at = _skip_blanks(text, end, delimiter)
                ended = text[U(at)] == NEWLINE or (at > end if delimiter == BLANK else text[U(at)] == delimiter)
                if end > start and ended:
                    numbers += 1
                else:
                    value, end = _word(text, start, delimiter)
                    at, negative = _skip_blanks(text, end, delimiter), False
                if value == UNSURE or column == out.shape[1]:
                    return row, line
                out[U(row), U(column)] = -value if negative else value
                column += 1
                if text[U(at)] == NEWLINE:
                    break
                if delimiter != BLANK:
                    at = _skip_blanks(text, at + 1, delimiter)
            if column < out.shape[1] or numbers == 0:
                return row, line
            row += 1
        line = at + 1
    return row, line
