"""The sources that reports of open-population analyses cite."""

BELL_2002 = (
    "Bell and McCaffrey (2002). Bias reduction in standard errors for linear regression with "
    "multi-stage samples. Survey Methodology 28: 169-181."
)
DRAGHICI_2023 = "Draghici (2023). Doctoral thesis, University of Western Ontario."
FLETCHER_2012 = (
    "Fletcher (2012). Estimating overdispersion when fitting a generalized linear model to sparse "
    "data. Biometrika 99: 230-237."
)
JEYAM_2018 = (
    "Jeyam, McCrea, Bregnballe, Frederiksen and Pradel (2018). A test of positive association for "
    "detecting heterogeneity in capture for capture-recapture data."
)
LEBRETON_1992 = (
    "Lebreton, Burnham, Clobert and Anderson (1992). Modeling survival and testing biological "
    "hypotheses using marked animals. Ecological Monographs 62: 67-118."
)
MARK_BOOK = "Cooch and White (eds). Program MARK: a gentle introduction, chapter 5."
PLEDGER_2003 = (
    "Pledger, Pollock and Norris (2003). Open capture-recapture models with heterogeneity: I. "
    "Cormack-Jolly-Seber model. Biometrics 59: 786-794."
)
SCHWARZ_1996 = (
    "Schwarz and Arnason (1996). A general methodology for the analysis of capture-recapture "
    "experiments in open populations. Biometrics 52: 860-873."
)
SEBER_1982 = (
    "Seber (1982). The estimation of animal abundance and related parameters, 2nd edition. "
    "Macmillan."
)
