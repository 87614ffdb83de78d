"""Fit into the Snakemake run that has loaded the workflow: as its own Snakefile, or as a module."""

from pathlib import Path
from typing import Any

from freqbound.config import ConfigSource

#: Beyond this, a search's threads mostly wait for the interpreter lock.
_MOST_THREADS = 4


class _Fallback(str):
    """A default target that the next rule replaces, since Snakemake takes it for none."""

    def __bool__(self) -> bool:
        return False


class Host:
    """Made from Snakemake's `workflow`, before any rule is defined."""

    def __init__(self, workflow: Any) -> None:
        self._workflow, self._target = workflow, workflow.default_target
        self._is_module = workflow.modifier.parent_modifier is not None

    def layers(self, given: dict[str, Any]) -> list[ConfigSource]:
        """The sources of the config, apart: Snakemake's own merge would mix two models' keys."""
        if self._is_module:
            return [given]
        local, settings = Path("config.yaml"), self._workflow.config_settings
        use_local = local.is_file() and not settings.replace_workflow_config
        overrides = dict(settings.config)
        if isinstance(overrides.get("name"), int | float):  # Snakemake has made 1.1 of 1.10.
            for key, _, text in (entry.partition("=") for entry in settings.config_args):
                if key == "name":
                    overrides["name"] = text.strip("'\"")
        return [local if use_local else None, *settings.configfiles, overrides]

    def threads(self, jobs: int) -> int:
        """For each of so many jobs, so that a few long ones leave no core idle."""
        cores = self._workflow.resource_settings.cores or 1
        return max(1, min(cores // max(jobs, 1), _MOST_THREADS))

    def yield_default_target(self) -> None:
        """Call after the last rule. A module's target stands only if its user writes no rule."""
        own = self._workflow.default_target
        if self._is_module and own is not None:
            self._workflow.default_target = self._target or _Fallback(own)
