"""Total variation takes the noise out of a picture and keeps its edges.

Run `python examples/denoising.py`, and see build/denoising.png.
"""

from pathlib import Path

import numpy as np
import scipy.sparse as sp
from matplotlib.figure import Figure

import sn_sparse as sn

SIZE, NOISE, WEIGHT = 256, 0.15, 0.17


def scene():
    """A disc, a diamond and some bars on a ramp."""
    down, across = np.mgrid[:SIZE, :SIZE] / SIZE
    picture = 0.2 + 0.3 * across
    picture[np.hypot(down - 0.33, across - 0.3) < 0.2] = 0.9
    picture[np.abs(down - 0.45) + np.abs(across - 0.75) < 0.2] = 0.05
    picture[(np.abs(down - 0.82) < 0.09) & (np.sin(50 * across**1.5) > 0) & (across > 0.1)] = 0.75
    return picture


def main():
    clean = scene()
    noisy = clean + NOISE * np.random.default_rng(0).standard_normal(clean.shape)
    distance = sn.objectives.LeastSquares(sp.identity(noisy.size), noisy.ravel())
    pictures = {"Original": clean, "Noisy": noisy}
    for title, isotropic in ("Isotropic", True), ("Anisotropic", False):
        psi = sn.penalties.TotalVariation(noisy.shape, WEIGHT, isotropic) + sn.penalties.Box(0, 1)
        result = sn.minimize(distance, noisy, psi=psi, ftol=1e-5)
        print(f"{title}: {result.message}")
        pictures[title] = result.x

    figure = Figure(figsize=(12, 3.3), layout="constrained")
    for axes, (title, picture) in zip(figure.subplots(1, 4), pictures.items(), strict=True):
        error = np.mean((picture - clean) ** 2)
        axes.imshow(picture, cmap="gray", vmin=0, vmax=1)
        axes.set_title(f"{title}, PSNR {-10 * np.log10(error):.1f} dB" if error else title)
        axes.set_axis_off()
    Path("build").mkdir(exist_ok=True)
    figure.savefig("build/denoising.png", dpi=90)


if __name__ == "__main__":
    main()
