"""Find the jumps, kinks and narrow peaks of a log density, which a quadrature rule could miss."""

from collections.abc import Callable

import numpy as np

from bips_core.exact.discrete.mesh import REACH, Mesh
from bips_core.numerics.arrays import Array

LogDensity = Callable[[Array], Array]

_SCAN = np.sinh(np.arcsinh(REACH) * np.sinh(np.linspace(-3.5, 3.5, 1536)) / np.sinh(3.5))
_BULK = _SCAN[np.abs(_SCAN) < 4]
_CLOSE_SCAN, _STANDS_OUT = np.linspace(_BULK[:-1], _BULK[1:], 17).T.copy(), 0.05
_ZOOM = np.linspace(0, 1, 65)
_OCTAVES = 2.0 ** np.arange(-26, 30)
_NEAR = np.geomspace(1e-11, 2.0, 200)
_MOST_BREAKS, _MOST_PEAKS = 16, 6
_OVERFLOWING = 1e8  # so far below its peak, a log-density's breaks are those of floating point
_FLOOR = -1e250  # stands for the log of zero, in differences


def scan_points(mesh: Mesh) -> Array:
    """About 200 to the scale near the centre, and 10 to a doubling of the distance far from it."""
    return mesh.centre + mesh.scale * _SCAN


def with_features(mesh: Mesh, log_density: LogDensity, hints: Array) -> Mesh:
    """With edges at the breaks of a density and around its peaks. `hints` are states where a peak may be."""
    x = scan_points(mesh)
    logs = log_density(x)
    mesh = _with_breaks(mesh, log_density, x, np.flatnonzero(_irregular(logs)))
    if len(hints):
        x, first = np.unique(np.append(x, hints), return_index=True)
        logs = np.append(logs, log_density(hints))[first]
    return _with_peaks(mesh, log_density, x, logs)


def hidden_peaks(mesh: Mesh, log_density: LogDensity) -> Array:
    """States in the bulk at which a density stands well above the scan's points on both sides.

    A spike with no slopes, such as a narrow window, shows in no other way.
    """
    x = mesh.centre + mesh.scale * _CLOSE_SCAN
    logs = log_density(x.ravel()).reshape(x.shape)
    rows = np.flatnonzero(logs.max(axis=1) > np.maximum(logs[:, 0], logs[:, -1]) + _STANDS_OUT)
    return x[rows, logs[rows].argmax(axis=1)]


def with_shared_breaks(mesh: Mesh, slices: Callable[[Array], Array], *, shared: bool = True) -> Mesh:
    """With edges at the breaks that several densities, the rows of `slices(x)`, have in the same place."""
    x = scan_points(mesh)
    irregular = _irregular(slices(x))
    if not irregular.any():
        return mesh
    near = irregular | np.roll(irregular, 1, axis=1) | np.roll(irregular, -1, axis=1)
    wanted = near.sum(axis=0) > shared
    for row, own in enumerate(irregular):

        def log_density(z: Array, row: int = row) -> Array:
            return slices(z)[row]

        mesh = _with_breaks(mesh, log_density, x, np.flatnonzero(own & wanted))
        wanted &= ~near[row]
    return mesh


def _fourth_differences(logs: Array) -> tuple[Array, Array]:
    """Their sizes, centred on each point and 0 at the ends; and what rounding could make them."""
    logs = logs.clip(_FLOOR, -_FLOOR)
    sizes = np.zeros(logs.shape)
    sizes[..., 2:-2] = np.abs(np.diff(logs, 4))
    return sizes, 1e-10 * np.abs(logs) + 1e-9


def _irregular(logs: Array) -> Array:
    """Where the fourth difference has a peak that stands out. For a smooth function it changes slowly."""
    sizes, rounding = _fourth_differences(logs)
    middle, found = sizes[..., 13:-13], np.zeros(logs.shape, bool)
    left = np.minimum(sizes[..., 2:-24], sizes[..., 8:-18])
    right = np.minimum(sizes[..., 18:-8], sizes[..., 24:-2])
    found[..., 13:-13] = (
        (middle > 10 * np.maximum(left, right) + rounding[..., 13:-13])
        & (middle >= sizes[..., 12:-14])
        & (middle > sizes[..., 14:-12])
        & (np.maximum(logs[..., 10:-16], logs[..., 16:-10]) > logs.max(axis=-1, keepdims=True) - _OVERFLOWING)
    )
    return found


def _with_breaks(mesh: Mesh, log_density: LogDensity, x: Array, places: Array) -> Mesh:
    if not len(places):
        return mesh
    places = places[np.argsort(np.abs(places - len(x) // 2))[:_MOST_BREAKS]]
    found = _closed_in(mesh, log_density, x[places - 3], x[places + 3])
    return _with_breaks_near(found, log_density, found.breaks[len(mesh.breaks) :])


def _with_breaks_near(mesh: Mesh, log_density: LogDensity, points: Array) -> Mesh:
    """One break may hide another, so scan outward from these points, evenly in the log of the distance."""
    if not len(points):
        return mesh
    offsets = (mesh.scale + np.abs(points - mesh.centre))[:, None, None] * np.array([[-1.0], [1.0]]) * _NEAR
    x = (points[:, None, None] + offsets).reshape(-1, len(_NEAR))
    irregular = _irregular(log_density(x.ravel()).reshape(x.shape))
    irregular &= np.abs(offsets).reshape(x.shape) > 1e-12 * np.abs(x)
    rows, places = (index[:_MOST_BREAKS] for index in np.nonzero(irregular))
    return _closed_in(mesh, log_density, *np.sort([x[rows, places - 3], x[rows, places + 3]], axis=0))


def _closed_in(mesh: Mesh, log_density: LogDensity, lows: Array, highs: Array) -> Mesh:
    """Locate the break in each interval. What turns out to be smooth gets panels of its own width."""
    for _ in range(16):
        if not len(lows):
            return mesh
        points = lows[:, None] + (highs - lows)[:, None] * _ZOOM
        logs = log_density(points.ravel()).reshape(points.shape)
        sizes, rounding = _fourth_differences(logs)
        rows, worst = np.arange(len(points)), sizes.argmax(axis=1).clip(3, len(_ZOOM) - 4)
        largest, middles = sizes[rows, worst], points[rows, worst]
        found = (largest <= rounding[rows, worst]) | (
            highs - lows < 1e-14 * np.abs(middles) + 1e-17 * mesh.scale
        )
        smooth = ~found & ((sizes > 0.05 * largest[:, None]).sum(axis=1) > 12)
        mesh = mesh.cut(middles[found], breaks=True)
        for row in np.flatnonzero(smooth):
            if np.diff(logs[row], 2).min() < -0.1 * np.diff(logs[row], 2).max():  # not just a valley
                mesh = _graded(mesh, middles[row], (highs - lows)[row] / 4 * np.array([-1, 1]))
        going = ~(found | smooth)
        lows, highs = points[rows, worst - 3][going], points[rows, worst + 3][going]
    return mesh.cut((lows + highs) / 2, breaks=True)


def _with_peaks(mesh: Mesh, log_density: LogDensity, x: Array, logs: Array) -> Mesh:
    """Climb the highest peaks to their very tops, where a narrower one may sit, and measure their widths."""
    middle, sides = logs[1:-1], (logs[:-2], logs[2:])
    places = 1 + np.flatnonzero((middle >= np.maximum(*sides)) & (middle > np.minimum(*sides) + 1e-9))
    if not len(places):
        return mesh
    distances = np.log1p(np.abs(x[places] - mesh.centre) / mesh.scale)
    places = places[np.argsort(10 * distances - logs[places].clip(logs.max() - 30))[:_MOST_PEAKS]]
    tops, heights, rows = x[places], logs[places], np.arange(len(places))
    reach = np.maximum(x[places + 1] - tops, tops - x[places - 1])
    spacings = reach[:, None, None]
    for _ in range(4):
        points = tops[:, None] + reach[:, None] * (2 * _ZOOM - 1)
        logs = log_density(points.ravel()).reshape(points.shape)
        best = np.where(logs.max(axis=1) > heights, logs.argmax(axis=1), len(_ZOOM) // 2)
        tops, heights, reach = points[rows, best], logs[rows, best], reach / 32
    offsets = spacings * np.array([[-1.0], [1.0]]) * _OCTAVES  # (peak, side, octave)
    falls = heights[:, None, None] - log_density((tops[:, None, None] + offsets).ravel()).reshape(
        offsets.shape
    )
    # A peak ends where it has fallen well, or where its fall slackens as it meets a broader one.
    near, far = falls[..., :-1], falls[..., 1:]
    ended = (near > 1.5) | ((near > 1e-6) & (far < 1.7 * near))
    first = ended.argmax(axis=2)[..., None]
    widths = np.take_along_axis(offsets, first, 2)[..., 0]
    sudden = np.append(np.ones_like(ended[..., :1]), near < 0.01 * far, axis=2)
    gradual = ~np.take_along_axis(sudden, first, 2)[..., 0]
    for top, width, sides_wanted in zip(tops, widths, gradual, strict=True):
        mesh = _graded(mesh, top, width[sides_wanted])
    return _with_breaks_near(mesh, log_density, tops[~gradual.all(axis=1)])


def _graded(mesh: Mesh, middle: float, widths: Array) -> Mesh:
    """Edges at `middle + widths` and ever farther out, wherever the panels are much wider than that."""
    offsets = (widths[:, None] * 4.0 ** np.arange(14)).ravel()
    offsets = offsets[np.abs(offsets) <= np.abs(widths).max(initial=0) * 4 + 3 * mesh.scale]
    panels = mesh.panel_at(middle + offsets)
    return mesh.cut((middle + offsets)[(mesh.highs - mesh.lows)[panels] > 2.5 * np.abs(offsets)])
