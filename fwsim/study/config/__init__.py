"""From YAML to scenarios."""

from fwsim.study.config.loading import ConfigSource, Study, check_fittable, load_study, read_scenario

__all__ = ["ConfigSource", "Study", "check_fittable", "load_study", "read_scenario"]
