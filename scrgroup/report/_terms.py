"""Jargon, spelled out under the part of a page where it first appears."""

import re
from collections.abc import Iterable

_PRESENT = "the number and density of the animals that lived {} during the survey, seen or not"
# Each term, the pattern by which it is known where that differs, and its meaning.
_TERMS = (
    ("95% interval", r"95% (interval|limit)s?", "the range of values that the data support; 19 "
     "in 20 such ranges should hold the truth"),
    ("D", "", "density, the animals to expect in a unit of such habitat"),
    ("N", "", "the number of animals"),
    ("N_surveyed, D_surveyed", "[ND]_surveyed", _PRESENT.format("near the detectors")),
    ("N_realised, D_realised", "[ND]_realised", _PRESENT.format("in the habitat or region")),
    ("N_expected", "", "density times the area of the habitat or region"),
    ("D_ratio", "", "one session's density divided by another's"),
    ("sigma", "[Ss]igma", "the scale of movement; an animal spends most of its time within about "
     "2.5 sigma of its centre"),
    ("g0", "", "the chance that a detector at the centre of an animal's range records it on one "
     "occasion"),
    ("lambda0", "", "the detections to expect on one occasion at the centre of an animal's range"),
    ("activity centre", "[Aa]ctivity centres?", "the middle of an animal's home range"),
    ("phi", "", "apparent survival, the chance of both surviving and staying in the study area"),
    ("p", r"p(?= ~)", "in a model, the chance that a living, marked animal is seen on an occasion"),
    ("~", r"(?<= )~(?= )", "in a model, “depends on”; “~ 1” means constant"),
    ("h2", "", "two hidden classes of animal"),
    ("bk", "", "a change in detection after an animal's first visit to that detector"),
    ("halfnormal", "", "a bell-shaped fall in detection with distance"),
    ("cohesion", r"[Cc]ohesion(\.strength)?", "how far animals that share a range are detected "
     "together, from 0 (independently) to 1 (always)"),
    ("aggregation.size", r"aggregation\.size", "the number of animals in a group"),
    ("pairwise", "", "a correction that finds, from pairs of detection histories, how far animals "
     "share their ranges and movements, and widens the interval to match"),
    ("cluster", r"cluster(?= correction| interval|:| tests?|\)|$)", "a correction that takes the "
     "labelled groups, and not the animals, as the independent units"),
    ("fletcher", "[Ff]letcher", "a correction that widens an interval by how unevenly the counts "
     "are spread"),
    ("c-hat", "c[-_]hat", "how many times more the data vary than the model expects; 1 is no more"),
    ("design effect", "", "the factor by which dependence between animals multiplies a variance"),
    ("SE", "", "standard error, the typical distance of an estimate from the truth"),
    ("SD", "", "standard deviation"),
    ("RSE", "RSE|CV", "relative standard error (also CV), the standard error as a share of the "
     "estimate; smaller is more precise"),
    ("RMSE", "RMSE|rmse", "root mean square error, the typical error from bias and chance"),
    ("coverage", "[Cc]overage", "the share of 95% intervals that hold the truth; it should be 95%"),
    ("replicate", "[Rr]eplicates?", "one simulated survey"),
    ("Monte Carlo error", "Monte Carlo", "the uncertainty from simulating only so many surveys"),
    ("AIC, AICc", "AICc?", "Akaike's information criterion, which scores a model's fit against "
     "its complexity; lower is better, and AICc allows for a small sample"),
    ("QAICc", "", "AICc, allowing for data that vary more than the model expects"),
    ("GAIC", "", "a score for models like Akaike's, but allowing for animals that are not "
     "independent; lower is better"),
    ("weight", "(?<=of the )weight|^weight$", "a model's share of the support in the data"),
    ("log-likelihood", "log-likelihood|log L", "how well a model fits; higher is better"),
    ("link scale", "", "the log or log-odds scale on which the model is fitted"),
    ("p-value", r"p-value|p(?= = )", "how often chance alone would give a result this extreme"),
    ("3.SR, 3.Sm", r"3\.S[Rm]", "tests of whether new and earlier animals are seen again alike"),
    ("2.CT, 2.CL", r"2\.C[TL]", "tests of whether being seen changes the next sighting"),
    ("beta1", "", "the change in the log odds of survival, from no groupmate lost to all"),
    ("ess, rhat", "ess|rhat|R-hat", "checks of a Bayesian fit: the effective number of draws, and "
     "the chains' agreement, which should be near 1"),
)  # fmt: skip


class Glossary:
    """Gives each term once, so ask it about a page's parts in their order."""

    def __init__(self) -> None:
        self._left = {
            term: (re.compile(rf"(?<![\w.])(?:{pattern or term})(?!\w)"), meaning)
            for term, pattern, meaning in _TERMS
        }

    def new_in(self, texts: Iterable[str]) -> list[tuple[str, str]]:
        texts = list(texts)
        found = [term for term, (known, _) in self._left.items() if any(map(known.search, texts))]
        return [(term, self._left.pop(term)[1]) for term in found]
