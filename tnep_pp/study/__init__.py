"""Study files: a network, its snapshots, what may be built and how to solve, in one TOML file."""

from tnep_pp.study.loading import bundled_studies, load_study
from tnep_pp.study.study import Study

__all__ = ["Study", "bundled_studies", "load_study"]
