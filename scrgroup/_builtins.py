"""Where the built-in plugins live. Addresses, like entry points, load nothing until needed."""

BUILT_IN = {
    "engine": {"scr": "scrgroup.io.scenarios._spatial:SpatialScenario"},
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
        "visits": "scrgroup.dependence._correlations:Visits",
    },
    "placement": {
        "uniform": "scrgroup.scr.simulation._point_processes:Uniform",
        "territories": "scrgroup.scr.simulation._point_processes:Territories",
        "thomas": "scrgroup.scr.simulation._point_processes:Thomas",
        "cox": "scrgroup.scr.simulation._point_processes:Cox",
    },
    "movement": {"walking": "scrgroup.scr.simulation._movement:Walking"},
    "curve": {
        "halfnormal": "scrgroup.scr.observation._curves:HalfNormal",
        "hazard-halfnormal": "scrgroup.scr.observation._curves:HazardHalfNormal",
        "exponential": "scrgroup.scr.observation._curves:Exponential",
        "hazard-exponential": "scrgroup.scr.observation._curves:HazardExponential",
        "hazard-rate": "scrgroup.scr.observation._curves:HazardRate",
    },
    "estimator": {
        "scr": "scrgroup.scr._estimator:ScrEstimator",
        "group": "scrgroup.scr.group_model._estimator:GroupEstimator",
    },
    "correction": {
        "none": "scrgroup.core._analysis:NoCorrection",
        "fletcher": "scrgroup.scr.corrections._c_hats:Fletcher",
        "fletcher-model": "scrgroup.scr.corrections._c_hats:FletcherModel",
        "pairwise": "scrgroup.scr.corrections._pairwise:Pairwise",
        "cluster": "scrgroup.scr.corrections._cluster:Cluster",
        "bootstrap": "scrgroup.scr.corrections._bootstrap:Bootstrap",
        "assumed": "scrgroup.scr.corrections._assumed:Assumed",
        "arrays": "scrgroup.scr.corrections._c_hats:Arrays",
        "sessions": "scrgroup.scr.corrections._c_hats:Sessions",
        "c-hat": "scrgroup.inference._overdispersion:GivenCHat",
        "overdispersion-test": "scrgroup.scr.corrections._c_hats:OverdispersionTest",
    },
    "form": {"scr": "scrgroup.app._spatial_form:FORM"},
    "writer": {"scr": "scrgroup.io.survey._writers:write_survey"},
}
