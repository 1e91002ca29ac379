from functools import partial

import numpy as np
import pytest

from benchmarks import yardstick
from benchmarks.rivals import optspace, sap
from leadline_sim import Fault, Scenario, simulate

lifted_optspace = partial(optspace, lifted=True)


def scene(dead=(), srr_db=np.inf):
    """(samples, observed, clean), with NaN where nothing is observed."""
    block, truth = next(simulate(Scenario(srr_db=srr_db, faults=[Fault(kind="non_finite", channels=dead)])))
    return block.samples, np.isfinite(block.samples), truth.clean


def errors(method, samples, observed, clean, iterations=40):
    estimates = list(method(samples, observed, 2, iterations))
    assert len(estimates) == iterations
    return np.linalg.norm(np.array(estimates) - clean, axis=(1, 2)) / np.linalg.norm(clean)


# At the decay that suits ten iterations, SAP's level outruns its fit here and shuts out a few good samples.
@pytest.mark.parametrize("method", [optspace, lifted_optspace, partial(sap, decay=0.8)])
def test_scattered_holes_are_filled(method, rng):
    samples, _, clean = scene()
    assert errors(method, samples, rng.random(samples.shape) < 0.7, clean)[-1] < 1e-3


@pytest.mark.parametrize("method", [lifted_optspace, sap, partial(sap, stage_iterations=3)])
def test_the_lift_recovers_dead_channels(method):
    assert errors(method, *scene(dead=[2, 7, 8, 15]))[-1] < 1e-3


@pytest.mark.parametrize("dead", [4, 12])  # with 12, trimming would take every live channel
def test_optspace_on_the_block_itself_recovers_only_the_live_channels(dead):
    assert errors(optspace, *scene(dead=range(dead)))[-1] == pytest.approx((dead / 20) ** 0.5, rel=0.1)


def test_sap_owes_its_robustness_to_its_threshold():
    spiky = scene(dead=[2, 7, 8, 15], srr_db=0)
    assert errors(sap, *spiky, 10)[-1] < 0.03
    assert errors(partial(sap, threshold=np.inf), *spiky, 10)[-1] > 0.3


@pytest.mark.parametrize("method", [optspace, lifted_optspace, sap])
def test_the_datas_scale_does_not_matter(method):
    samples, observed, clean = scene(dead=[3], srr_db=10)
    scaled = errors(method, 2.0**-30 * samples, observed, 2.0**-30 * clean, 5)
    assert scaled == pytest.approx(errors(method, samples, observed, clean, 5))


def test_the_yardstick_completes_a_block():
    block, truth = next(simulate(Scenario(faults=[Fault(share=0.3)], blocks=1)))
    completed = yardstick.complete(block.samples, block.samples != 0, 2, np.random.default_rng(0))
    assert np.linalg.norm(completed - truth.clean) < 0.1 * np.linalg.norm(truth.clean)
