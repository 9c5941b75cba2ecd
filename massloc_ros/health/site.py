"""Checks that need only the site file."""

import numpy as np

from massloc_ros.core.layout import Layout
from massloc_ros.health.finding import Finding, error, warning
from massloc_ros.site.model import Site

ALIAS_LEVEL = 0.9  # a false direction that fits this well is told from the true one by luck


def check_site(site: Site) -> list[Finding]:
    """Return what is wrong with a site's arrays and their poses."""
    found = [finding for array in site.arrays for finding in check_layout(site, array)]
    found += [unposed(name) for name, array in site.arrays.items() if array.pose is None]
    if len(site.arrays) < 2:
        found.append(warning("one_array", "one array gives bearings only; positions need two"))
    return found


def unposed(array: str) -> Finding:
    """Return the finding for an array whose bearings cannot be placed."""
    advice = "give it a position and an orientation, publish it in TF, or run massloc calibrate"
    return error("no_pose", f"array {array} has no pose; {advice}")


def check_layout(site: Site, array: str) -> list[Finding]:
    """Return what is wrong with an array's size, for the site's carrier."""
    layout = site.arrays[array].layout
    wavenumber = site.signal.wavenumber(site.speed_of_sound)
    wavelength = 2 * np.pi / wavenumber
    if layout.aperture_m < wavelength / 10:
        seen = (
            f"array {array} is {1e3 * layout.aperture_m:.2g} mm across, too small for a "
            f"wavelength of {1e3 * wavelength:.0f} mm"
        )
        return [error("too_small", f"{seen}; check pitch_m or mics, or raise the carrier")]
    level = _strongest_alias(layout, wavenumber)
    if level < ALIAS_LEVEL:
        return []
    distances = np.linalg.norm(layout.mics[:, None] - layout.mics, axis=-1)
    spacing = np.median(np.sort(distances, axis=1)[:, 1])
    seen = (
        f"array {array} aliases at {site.signal.carrier_hz:g} Hz: a false direction fits "
        f"{level:.0%} as well as the true one"
    )
    advice = f"its spacing of {1e3 * spacing:.1f} mm suits a carrier up to "
    return [warning("aliasing", f"{seen}; {advice}{site.speed_of_sound / 2 / spacing:.0f} Hz")]


def _strongest_alias(layout: Layout, wavenumber: float) -> float:
    """Return how well, from 0 to 1, the best false direction matches a true one."""
    centred = layout.mics - layout.mics.mean(0)
    beamwidth = 2 * np.pi / (wavenumber * layout.aperture_m)
    grid = layout.search_grid(max(min(beamwidth / 8, 0.1), 0.03))
    truths = layout.search_grid(0.35)
    if layout.normal is not None:
        truths = truths[truths @ layout.normal > 0.4]  # nobody aims an array edge-on
    match = np.abs(layout.steering(grid, wavenumber) @ layout.steering(truths, wavenumber).conj().T)
    # In the main lobe the microphones' phase errors are small before wrapping, too.
    spread = wavenumber**2 * centred.T @ centred / len(centred)
    squares = [((side @ spread) * side).sum(1) for side in (grid, truths)]
    outside = squares[0][:, None] + squares[1] - 2 * grid @ spread @ truths.T > 1
    return float(match[outside].max(initial=0)) / len(centred)
