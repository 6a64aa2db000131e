"""Compile the kernels of pairwise into the cache, on a made-up survey.

A first fit runs this as a process of its own, on another core, while it compiles the likelihood.
"""

import sys

import numpy as np

from scrgroup.scr._data import Detectors, Session
from scrgroup.scr.corrections._pair_ratios import Pairs, couple
from scrgroup.scr.corrections._together import company
from scrgroup.scr.habitat._cells import Cells
from scrgroup.scr.observation._curves import HalfNormal
from scrgroup.scr.observation._detection import Detection
from scrgroup.scr.observation._detector_types import DETECTOR_KINDS
from scrgroup.scr.trials._sampler import Sampler
from scrgroup.scr.trials._tables import TabulatedSurvey
from scrgroup.scr.trials._trials import Trials


def use_kernels(detector: str) -> None:
    xy, kind = np.indices((3, 3)).reshape(2, -1).T.astype(np.float64), DETECTOR_KINDS[detector]
    detectors = Detectors(names=tuple("abcdefghi"), xy=xy, effort=np.ones((9, 2)))
    tiles = Cells(xy, np.ones(9), np.empty((9, 0)), 1.0).tiles
    trials, rng = Trials(detectors, tiles, 5.0, competing=kind.competing), np.random.default_rng(0)
    tabulated = TabulatedSurvey(trials, Detection(HalfNormal(), (0.3, 1.0)), kind, 0.0)
    Pairs(tabulated, Sampler(tabulated).solitary(5, rng)).ratios(couple(tabulated, 0.5))
    detections = np.array([[0, 0, 0], [1, 1, 0]])
    company([Session(detectors=detectors, animals=("a", "b"), detections=detections)], 1, rng)


if __name__ == "__main__":
    use_kernels(sys.argv[1])
