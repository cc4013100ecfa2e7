"""Rescaling, substeps and forces on constant fields, whose steps have moments that are known exactly."""

import re

import numpy as np
import pytest
from scipy.linalg import solve_discrete_lyapunov

import dle_mpi as dle

KT, DT = 0.7, 0.1
MASS, FRICTION = np.array([[1.0, 0.5], [0.5, 2.0]]), np.array([[6.0, -1.0], [-1.0, 5.0]])
FORCE = np.array([3.0, -2.0])
LIGHT = {"checks": False, "acf": False, "profile_bins": 0}
TRIPLETS = 20_000


@pytest.fixture(scope="module")
def data(seed):
    """Neither mass nor friction is diagonal, so no factor of the rescaling commutes with another."""
    inverse = np.linalg.inv(MASS)
    noise = DT**1.5 * inverse @ np.linalg.cholesky(2 * KT * FRICTION)
    steps = np.random.default_rng(seed).normal(size=(TRIPLETS + 2, 2)) @ noise.T + DT**2 * inverse @ [1.0, 2.0]
    for n in range(1, len(steps)):
        steps[n] += steps[n - 1] - DT * inverse @ FRICTION @ steps[n - 1]
    return dle.Trajectories(np.cumsum(steps, axis=0), DT)


def substep(fields, order, rescale, substeps, mass=None, force=(0.0, 0.0)):
    """a, B and Q of the step w' = a + B w + N(0, Q), from the physical force, friction and mass."""
    drift, damping, covariance = fields.drift[0], fields.friction[0] + np.eye(2), fields.noise[0] @ fields.noise[0].T
    mass = (2 * KT * DT**2 * np.linalg.solve(covariance, damping)).T if mass is None else np.diag(mass)
    scale, inverse, h = np.diag(np.broadcast_to(rescale, 2)), np.linalg.inv(mass), DT / substeps
    force, friction = mass @ drift / DT**2 + force, scale @ mass @ damping @ scale / DT
    strength = scale @ mass @ covariance @ mass.T @ scale / DT**3
    if order == 1:
        mobility = np.linalg.inv(friction)
        return h * mobility @ force, np.zeros((2, 2)), h * mobility @ strength @ mobility.T
    return h**2 * inverse @ force, np.eye(2) - h * inverse @ friction, h**3 * inverse @ strength @ inverse.T


def moments(a, b, q, substeps):
    """The mean of a whole step, and its covariance with itself and with the step before."""
    equal = solve_discrete_lyapunov(b, q)

    def between(n):
        return np.linalg.matrix_power(b, n) @ equal if n >= 0 else between(-n).T

    pairs = [i - j for i in range(substeps) for j in range(substeps)]
    covariances = [sum(between(shift + n) for n in pairs) for shift in (0, substeps)]
    return substeps * np.linalg.solve(np.eye(2) - b, a), *covariances


@pytest.mark.parametrize("pushed", [False, True])
@pytest.mark.parametrize(
    ("order", "rescale", "substeps", "mass"),
    [
        (2, 1.0, 1, None),
        (2, 1.3, 1, None),
        (2, 2.0, 3, None),
        (2, [0.8, 1.6], 2, None),
        (2, [0.8, 1.6], 2, [1.0, 2.0]),
        (1, 1.5, 1, None),
        (1, [0.7, 1.6], 2, None),
    ],
)
def test_steps_have_the_moments_of_the_rescaled_equation(data, order, rescale, substeps, mass, pushed, seed):
    options = {"order": order, "rescale": rescale, "substeps": substeps, "mass": mass, "kT": KT}
    model = dle.fit(data, k=TRIPLETS, preaverage=4, fields="table", **options)
    force = FORCE * pushed
    drive = {"force": [{"coordinate": name, "value": value} for name, value in zip(data.columns, force, strict=True)]}
    run = {"trajectories": 500, "steps": 400, "start": data.frames[TRIPLETS // 2], "seed": seed}
    results = dle.simulate(model, drive=drive if pushed else None, observe=LIGHT, trajectory_stride=1, **run)
    steps = np.diff(results.trajectories[:, 100:], axis=1)

    mean, same, before = moments(*substep(model.fields([0, 0]), order, rescale, substeps, mass, force), substeps)
    centred = steps - mean
    products = centred[..., :, None] * centred[..., None, :], centred[:, 1:, :, None] * centred[:, :-1, None, :]
    for samples, exact in zip((steps, *products), (mean, same, before), strict=True):
        each = samples.mean(axis=1)
        assert (np.abs(each.mean(axis=0) - exact) < 4.5 * each.std(axis=0) / np.sqrt(len(each))).all()


def test_a_rescaled_system_is_the_one_with_that_friction():
    runs = [
        dle.simulate(model, trajectories=8, steps=200, trajectory_stride=1).trajectories
        for model in (dle.system("trap", rescale=1.5), dle.system("trap", friction=4.0 * 1.5**2))
    ]
    assert runs[0] == pytest.approx(runs[1], abs=1e-10)


def test_substeps_are_the_shorter_step():
    split = dle.simulate(dle.system("trap", substeps=5), trajectories=8, steps=40, trajectory_stride=1)
    short = dle.simulate(dle.system("trap", dt=0.01), trajectories=8, steps=200, trajectory_stride=5)
    assert split.trajectories == pytest.approx(short.trajectories, abs=1e-10)


def assert_refused_until_mended(simulate):
    with pytest.raises(dle.InputError, match="unstable") as refusal:
        simulate(None)
    needed = int(re.search(r"model\.substeps = (\d+)", str(refusal.value))[1])
    with pytest.raises(dle.InputError, match="unstable"):
        simulate(needed - 1)
    results = simulate(needed)
    assert results.summary()["diagnostics"]["runaways"] == 0
    return results


@pytest.mark.parametrize(
    ("options", "constant"),
    [
        ({"rescale": 4.0}, 0),
        ({"rescale": [1.0, 5.0]}, 0),
        ({"kT": KT}, 3000),
        ({"mass": 1.0}, 3000),
        ({"kT": KT, "order": 1}, 3000),
    ],
)
def test_an_unstable_model_is_refused_with_the_substeps_that_mend_it(data, options, constant):
    start = data.frames[TRIPLETS // 2]
    drive = {"spring": {"coordinate": "x1", "constant": constant, "start": start[0]}} if constant else None

    def simulate(substeps):
        model = dle.fit(data, k=TRIPLETS, preaverage=4, fields="table", substeps=substeps, **options)
        return dle.simulate(model, trajectories=8, steps=500, start=start, drive=drive, observe=LIGHT)

    assert_refused_until_mended(simulate)


@pytest.mark.parametrize(("friction", "well", "constant"), [(100.0, 1, 0), (4.0, 10_000, 0), (4.0, 1, 10_000)])
def test_an_unstable_system_is_refused_with_the_substeps_that_mend_it(friction, well, constant):
    """The edges of a table reflect, so nothing else would show that its step diverges."""
    x = np.linspace(-10, 10, 11) / np.sqrt(well)
    physics = {"free_energy": np.column_stack([x, well * x**2 / 2]), "friction": friction, "mass": 1, "kT": 1}
    drive = {"spring": {"coordinate": "x1", "constant": constant, "start": 0.0}} if constant else None

    def simulate(substeps):
        return dle.simulate(dle.system(dt=0.05, substeps=substeps, **physics), trajectories=8, steps=500, drive=drive)

    assert assert_refused_until_mended(simulate)["model/acf/position/variance"] < 10 / (well + constant)


def test_choices_without_a_meaning_are_refused(data):
    with pytest.raises(dle.InputError, match="hidden coordinates"):
        dle.system("memory", rescale=2.0)
    with pytest.raises(dle.InputError, match=r"model\.mass has no meaning"):
        dle.fit(data, order=1, mass=1.0)
