"""Fill short gaps in several channels at once, so that what they share is kept.

Channels that are filled one by one get independent draws, which dilutes their coherence. So the
draws are repeated under a vector autoregression, refitted in turn: stochastic EM (Celeux and
Diebolt 1985).
"""

import zlib

import numpy as np
from scipy import linalg

from ..._typing import Array

# The order, the rounds and the sizes below were chosen by judgement.

# The longest filter, as for prewhitening. More lags follow finer detail, and cost their square.
MAX_ORDER = 20
# Each round closes the gap to the maximum likelihood by the share that is present: at least half.
EM_ROUNDS = 6
# The model is fitted to this many samples at most, and needs this many per coefficient of a row.
FITTED_SAMPLES, SAMPLES_PER_COEFFICIENT = 5000, 10
# The most coefficients of a row, which bounds the time.
MOST_COEFFICIENTS = 128
# Lets channels that add up to zero, as after an average reference, be whitened.
RIDGE = 1e-10


def jointly_filled(pieces: list[Array], missing: list[Array]) -> list[Array]:
    """Redraw the ``missing`` samples of pieces (channels, time), which hold a first guess."""
    channels, lengths = len(pieces[0]), [piece.shape[1] for piece in pieces]
    samples = min(sum(lengths), FITTED_SAMPLES)
    coefficients = min(samples // SAMPLES_PER_COEFFICIENT, MOST_COEFFICIENTS)
    order = int(np.clip(coefficients // channels, 1, min(MAX_ORDER, min(lengths) // 3)))
    pieces = [piece - piece.mean(axis=1, keepdims=True) for piece in pieces]
    scale = np.hstack(pieces).std(axis=1, keepdims=True)
    pieces = [piece / scale for piece in pieces]
    # The seed is where the first piece rises, which no unit changes.
    rises = np.diff(pieces[0]) > 1e-9
    rng = np.random.default_rng(zlib.crc32(np.packbits(rises).tobytes()))

    # The model is fitted to the first samples. These are views, so draws carry over to the pieces.
    room_left = FITTED_SAMPLES - np.cumsum([0, *lengths[:-1]])
    fitted = [
        (piece[:, :room], mask[:, :room])
        for piece, mask, room in zip(pieces, missing, room_left, strict=True)
        if room > 3 * order
    ]
    for _ in range(EM_ROUNDS):
        weights = _whitening(np.vstack([_lagged(piece, order) for piece, _ in fitted]), channels)
        for piece, mask in fitted:
            _redraw(piece, mask, weights, rng)
    for piece, mask in zip(pieces, missing, strict=True):
        _redraw(piece, mask, weights, rng)
    return [piece * scale for piece in pieces]


def _lagged(piece: Array, order: int) -> Array:
    """Return rows ``(x_(t - order), ..., x_t)``, each x a vector of channels.

    A ``piece`` (channels, T) gives (T - order, (order + 1) channels).
    """
    windows = np.lib.stride_tricks.sliding_window_view(piece.T, order + 1, axis=0)
    return windows.swapaxes(1, 2).reshape(len(windows), -1)


def _whitening(lagged: Array, channels: int) -> Array:
    """Return W such that ``W @ row`` are the uncorrelated innovations of least squares.

    ``lagged`` is (rows, (order + 1) channels), and W (channels, (order + 1) channels). With the
    rows' covariance ``L L'``, W is the last rows of ``L^-1``.
    """
    gram = lagged.T @ lagged / (len(lagged) - lagged.shape[1] + channels)
    root = linalg.cholesky(gram + RIDGE * np.eye(len(gram)), lower=True)
    return linalg.solve_triangular(root, np.eye(len(root)), lower=True)[-channels:]


def _redraw(piece: Array, missing: Array, weights: Array, rng: np.random.Generator) -> None:
    """Draw the missing samples given the rest, in place.

    That is to minimise ``|innovations - white noise|^2`` over them (Papandreou and Yuille 2010).
    The first ``order`` samples have no innovations of their channel_of, and keep their guess.

    ``piece`` and ``missing`` are (channels, time), and ``weights`` is the W of ``_whitening``.
    """
    from scipy import sparse
    from scipy.sparse.linalg import splu

    channels, length = piece.shape
    order = weights.shape[1] // channels - 1
    times, channel_of = np.nonzero(missing.T & (np.arange(length) >= order)[:, None])
    if not len(times):
        return
    # A sample enters the innovations of the next order + 1 times.
    later = times[:, None] + np.arange(order + 1)
    by_lag = weights.reshape(channels, order + 1, channels)[:, ::-1].T  # (sample, lag, innovation)
    taps = by_lag[channel_of] * (later < length)[..., None]
    rows = (np.minimum(later, length - 1) - order)[..., None] * channels + np.arange(channels)
    starts = np.arange(len(times) + 1) * taps[0].size
    shape = ((length - order) * channels, len(times))
    # Column j is the change in all innovations for a unit change in missing sample j.
    effect = sparse.csc_array((taps.ravel(), rows.ravel(), starts), shape)
    errors = sum(
        piece[:, lag : length - order + lag].T @ part.T
        for lag, part in enumerate(np.hsplit(weights, order + 1))
    )
    target = rng.standard_normal(shape[0]) - np.ravel(errors)
    gram = (effect.T @ effect).tocsc()
    # SuperLU takes only C ints as indexes.
    gram.indices = gram.indices.astype(np.intc)
    gram.indptr = gram.indptr.astype(np.intc)
    solver = splu(gram, "NATURAL", diag_pivot_thresh=0)
    piece[channel_of, times] += solver.solve(effect.T @ target)
