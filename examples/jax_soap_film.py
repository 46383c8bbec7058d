"""A soap film between two wires, as the least area that a JAX function can find.

The film is a height at each point of an unstructured triangle mesh. Only its area is written down:
the derivatives are JAX's. Run `make soap-film`, and see build/soap_film.png.
"""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure
from scipy.spatial import Delaunay

import sn_sparse as sn

HOLE = 0.3  # the inner wire's radius; the outer one's is 1


def ring_mesh(spacing):
    """Points, the free ones first; triangles; and the heights of the points on the wires."""
    turns = np.arange(int(np.pi / spacing**2))
    radii = np.sqrt(turns / turns.size)
    seeds = radii * np.exp(1j * np.pi * (3 - np.sqrt(5)) * turns)  # as in a sunflower
    free = seeds[(radii > HOLE + spacing / 2) & (radii < 1 - spacing / 2)]
    outer, inner = (
        np.linspace(0, 2 * np.pi, int(2 * np.pi * radius / spacing), endpoint=False)
        for radius in (1, HOLE)
    )
    places = np.concatenate([free, np.exp(1j * outer), HOLE * np.exp(1j * inner)])
    points = np.c_[places.real, places.imag]
    triangles = Delaunay(points).simplices
    triangles = triangles[np.abs(places[triangles].mean(axis=1)) > HOLE]
    return points, triangles, np.append(0.15 * np.cos(5 * outer), np.full(inner.size, 0.45))


def draw(points, triangles, heights, file):
    figure = Figure(figsize=(11, 5), layout="constrained")
    film = figure.add_subplot(1, 2, 1, projection="3d")
    film.plot_trisurf(*points.T, heights, triangles=triangles, cmap="viridis", antialiased=False)
    film.set_box_aspect((2, 2, np.ptp(heights)), zoom=1.45)
    film.set(title="The film of least area")
    film.set_axis_off()
    plan = figure.add_subplot(1, 2, 2, aspect="equal", title=f"Its {len(triangles):,} triangles")
    colours = plan.tripcolor(*points.T, triangles, heights, edgecolors="white", linewidth=0.1)
    plan.set_axis_off()
    figure.colorbar(colours, label="height", shrink=0.8)
    file.parent.mkdir(exist_ok=True)
    figure.savefig(file, dpi=150)


def main():
    jax.config.update("jax_enable_x64", True)
    points, triangles, wires = ring_mesh(spacing=0.02)

    def area(free):
        corners = jnp.column_stack([points, jnp.append(free, wires)])[triangles]
        normals = jnp.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        return jnp.linalg.norm(normals, axis=1).sum() / 2

    oracle = sn.autodiff.from_jax(area, jnp.zeros(len(points) - wires.size))
    result = sn.minimize(oracle, oracle.x0)
    print(result.message)
    print(f"Area {result.fun:.6f}, after {result.nit} steps and {result.nhessp} Hessian products")
    file = Path("build/soap_film.png")
    draw(points, triangles, np.append(oracle.unflatten(result.x), wires), file)
    print(f"Drawn in {file}")


if __name__ == "__main__":
    main()
