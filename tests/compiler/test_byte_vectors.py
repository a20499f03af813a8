import numpy as np

from shiftwatch.compiler.byte_vectors import WIDTH
from shiftwatch.compiler.kernels import kernel
from shiftwatch.topics.formats.bulk.tokens import PADDING, first_of, is_same


@kernel
def look(one, other, start, length):
    return first_of(one, start, 200, 7), is_same(one, start, other, start, length)


def test_a_byte_is_found_at_every_place_and_only_within_a_length():
    plain = np.frombuffer(b"a" * 4 * WIDTH + PADDING, np.uint8)
    for place in range(3 * WIDTH):
        marked = plain.copy()
        marked[5 + place] = (200, 7, 0)[place % 3]
        for length in range(3 * WIDTH):
            assert look(marked, plain, 5, length) == (5 + place, length <= place)
