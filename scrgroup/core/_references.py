"""The sources that reports cite."""

BELL_2002 = (
    "Bell and McCaffrey (2002). Bias reduction in standard errors for linear regression with "
    "multi-stage samples. Survey Methodology 28: 169-181."
)
BISCHOF_2020 = (
    "Bischof, Dupont, Milleret, Chipperfield and Royle (2020). Consequences of ignoring group "
    "association in spatial capture-recapture analysis. Wildlife Biology, doi:10.2981/wlb.00649."
)
BORCHERS_2008 = (
    "Borchers and Efford (2008). Spatially explicit maximum likelihood methods for "
    "capture-recapture studies. Biometrics 64: 377-385."
)
EFFORD_2025 = (
    "Efford and Fletcher (2025). Effect of spatial overdispersion on confidence intervals for "
    "population density estimated by spatial capture-recapture. Peer Community Journal 5: e70."
)
FLETCHER_2012 = (
    "Fletcher (2012). Estimating overdispersion when fitting a generalized linear model to sparse "
    "data. Biometrika 99: 230-237."
)
