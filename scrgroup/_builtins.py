"""Where the built-in plugins live. Addresses, like entry points, load nothing until needed."""

BUILT_IN = {
    "engine": {"scr": "scrgroup.scr._scenario:SpatialScenario"},
    "aggregation": {
        "solitary": "scrgroup.dependence._sizes:Solitary",
        "fixed": "scrgroup.dependence._sizes:FixedSize",
        "poisson": "scrgroup.dependence._sizes:PoissonSize",
        "negative-binomial": "scrgroup.dependence._sizes:NegativeBinomialSize",
        "empirical": "scrgroup.dependence._sizes:EmpiricalSize",
        "logit-normal-binomial": "scrgroup.dependence._sizes:LogitNormalSize",
        "pairs": "scrgroup.dependence._sizes:Pairs",
    },
    "cohesion": {
        "independent": "scrgroup.dependence._correlations:Independent",
        "shared": "scrgroup.dependence._correlations:SharedDraw",
        "pair": "scrgroup.dependence._correlations:PairBond",
        "copula": "scrgroup.dependence._correlations:GaussianCopula",
    },
    "estimator": {
        "scr": "scrgroup.scr._estimator:ScrEstimator",
        "group": "scrgroup.scr._grouped._group_estimator:GroupEstimator",
    },
    "correction": {
        "none": "scrgroup.core._analysis:NoCorrection",
        "fletcher": "scrgroup.scr._fletcher:Fletcher",
        "fletcher-model": "scrgroup.scr._fletcher:FletcherModel",
        "pairwise": "scrgroup.scr._grouped._pairwise:Pairwise",
        "cluster": "scrgroup.scr._grouped._cluster:Cluster",
        "bootstrap": "scrgroup.scr._grouped._bootstrap:Bootstrap",
        "assumed": "scrgroup.scr._grouped._assumed:Assumed",
        "arrays": "scrgroup.scr._replicate_counts:Arrays",
        "sessions": "scrgroup.scr._replicate_counts:Sessions",
        "c-hat": "scrgroup.inference._overdispersion:GivenCHat",
        "overdispersion-test": "scrgroup.scr._overdispersion_test:OverdispersionTest",
    },
    # Scenarios name files, and engines may not import the readers that lie above them.
    "reader": {
        "area": "scrgroup.io.geo._sites:read_area",
        "crs": "scrgroup.io.geo._sites:working_crs",
        "points": "scrgroup.io.geo._sites:place_coordinates",
        "sites": "scrgroup.io.geo._sites:read_sites",
    },
    "writer": {"scr": "scrgroup.io.survey._writers:write_survey"},
}
