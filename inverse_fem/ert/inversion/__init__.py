"""From the readings of a survey to a section of the ground."""

from inverse_fem.ert.inversion.section import Section as Section
