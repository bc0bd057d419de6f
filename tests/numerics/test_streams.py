import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numba import njit
from scipy import stats

from fwsim.numerics.lanes import lane_zeros, lanes_of, words
from fwsim.numerics.streams import normal_pair, normals, replicate_generator, stream_key

WORD = st.integers(0, 2**32 - 1)


def plain_philox(key, counter):
    (k0, k1), (a, b, c, d) = key, counter
    for _ in range(10):
        (left_high, left_low), (right_high, right_low) = divmod(a * 0xD2511F53, 2**32), divmod(c * 0xCD9E8D57, 2**32)
        a, b, c, d = right_high ^ b ^ k0, right_low, left_high ^ d ^ k1, left_low
        k0, k1 = (k0 + 0x9E3779B9) % 2**32, (k1 + 0xBB67AE85) % 2**32
    return a, b, c, d


def plain_pair(high, low):
    radius = np.sqrt(-2 * np.log((high * 256 + (low >> 24) + 0.5) / 2**40)) * (-1) ** (low >> 23 & 1)
    angle = ((low % 2**22 + 0.5) / 2**22 - 0.5) * np.pi / 2
    return (radius * np.array([np.cos(angle), np.sin(angle)]))[:: -1 if low >> 22 & 1 else 1]


@njit(error_model="numpy")
def fast_pair(high, low, out):
    lanes_of(out)[0], lanes_of(out)[1] = normal_pair(words(high), words(low))


@pytest.mark.parametrize(
    ("key", "counter", "published"),
    [
        ((0, 0), (0, 0, 0, 0), (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
        ((2**32 - 1,) * 2, (2**32 - 1,) * 4, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
    ],
)
def test_plain_philox_gives_the_known_answers_of_random123(key, counter, published):
    assert plain_philox(key, counter) == published


@given(st.tuples(WORD, WORD), st.tuples(WORD, WORD, WORD))
def test_normals_follow_the_plain_generator(key, counters):
    outputs = [word for block in range(2) for word in plain_philox(key, (*counters, block))]
    expected = np.concatenate([plain_pair(*outputs[i : i + 2]) for i in range(0, 8, 2)])
    np.testing.assert_allclose(normals(key, counters, 7), expected[:7], atol=2e-5)


@given(WORD, WORD)
@example(0, 0)
@example(0, 2**32 - 1)
@example(2**32 - 1, 2**32 - 1)
def test_box_muller_at_any_bits(high, low):
    out = lane_zeros(2)
    fast_pair(high, low, out)
    expected = plain_pair(high, low)
    # A radius near 0 comes from a uniform near 1, where single precision is coarse.
    np.testing.assert_allclose(out[:, 0], expected, atol=3e-6 + min(3e-4, 1e-7 / np.hypot(*expected)))


def test_shape_tails_and_independence():
    draws = normals(stream_key(1, "test"), (7, np.arange(2_000_000), 0), 4)
    assert stats.kstest(draws[:250_000].ravel(), "norm").pvalue > 0.001
    for beyond in (2, 3, 4, 4.5):
        for side in (1, -1):
            assert stats.binomtest(int((side * draws > beyond).sum()), draws.size, stats.norm.sf(beyond)).pvalue > 0.001
    columns = np.hstack([draws[1:], draws[:-1], draws[1:] ** 2])
    assert np.abs(np.corrcoef(columns.T) - np.eye(12)).max() < 4.5 / np.sqrt(len(draws))


def test_streams_differ_by_seed_purpose_and_replicate():
    arguments = [(1, "a", 1), (2, "a", 1), (1, "b", 1), (1, "a", 2), (1, "a", 1)]
    assert len({replicate_generator(*each).random() for each in arguments}) == 4
