"""The estimators' warnings. Each has a class, by which other code and users can tell it."""

from cohortsim.language import Caution


class FractionalWeightsWarning(Caution):
    """Weights that count repeated rows have fractions, as sampling weights would."""


class EmptyRiskSetWarning(Caution):
    """No one is at risk for a while, and later entries refill the risk set."""


class RowsLeftOutWarning(Caution):
    """Some rows have no time at risk, because their entry equals their exit."""


class CensoringCodeWarning(Caution):
    """A label is read as a cause or a state, but may be meant for censoring."""


class UnestimatedWarning(Caution):
    """A regression has no estimate of some coefficients, or of predictions that need them."""


class EpisodesWarning(Caution):
    """Rows that seem to be parts of one woman's history are counted as a woman each."""


class ApproximationWarning(Caution):
    """A regression's test, interval or prediction holds less well than usual."""


class SingleClusterWarning(Caution):
    """A stratum of a survey has one cluster, and so no spread of its own."""


class FewClustersWarning(Caution):
    """The rows lie in too few clusters for their standard errors to be trusted."""


class UnobservedAgesWarning(Caution):
    """A table or a mean was asked for over ages at which no one is observed."""


class CompletedAgesWarning(Caution):
    """Whole numbers are taken as exact ages, where they seem to be completed years."""


class LawFitWarning(Caution):
    """A fitted law lies on a boundary, has not converged, or depends on a covariate's origin."""
