"""The forward model of a geoelectrical survey, and its geometric factors."""

from inverse_fem.ert.forward.model import SurveyModel

__all__ = ["SurveyModel"]
