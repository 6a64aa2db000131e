"""Small files and comparisons that the tests of readers and writers share."""

import numpy as np
import pytest

from scrgroup.core._errors import InputError
from scrgroup.io.survey._read import read_survey

DETECTORS = "detector,x,y\nA,0,0\nB,100,0\nC,0,100\n"


@pytest.fixture
def save(tmp_path, monkeypatch):
    """Write a file in the working folder, so that messages give its bare name."""
    monkeypatch.chdir(tmp_path)

    def save(name, content):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return name

    return save


@pytest.fixture
def survey(save):
    """Read a survey from the text of its files."""

    def survey(captures, detectors=DETECTORS, effort=None, **options):
        effort = effort and save("effort.csv", effort)
        paths = save("captures.csv", captures), save("detectors.csv", detectors)
        return read_survey(*paths, effort=effort, **options)

    return survey


@pytest.fixture
def refusal(survey):
    """The message with which a survey is refused."""

    def refusal(*files, **options):
        with pytest.raises(InputError) as caught:
            survey(*files, **options)
        return str(caught.value)

    return refusal


def _plain(covariates):
    return {
        name: [None if value != value else value for value in values.tolist()]
        for name, values in covariates.items()
    }


@pytest.fixture
def contents():
    """Everything in a survey but its notes and dates, as values that compare with ==."""

    def contents(data):
        return [
            {
                "name": session.name,
                "animals": session.animals,
                "detections": session.detections.tolist(),
                "groups": session.groups,
                "deaths": dict(session.deaths),
                "covariates": _plain(session.covariates),
                "detectors": session.detectors.names,
                "xy": np.asarray(session.detectors.xy).tolist(),
                "effort": session.detectors.effort.tolist(),
                "detector covariates": _plain(session.detectors.covariates),
            }
            for session in data.sessions
        ]

    return contents
