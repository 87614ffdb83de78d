"""Fit into the Snakemake run that has loaded the workflow: as its own Snakefile, or as a module."""

import functools
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from freqbound.config import ConfigSource
from freqbound.pipeline import storage
from freqbound.pipeline.records import changes

#: Beyond this, a search's threads mostly wait for the interpreter lock.
_MOST_THREADS = 4


class _Fallback(str):
    """A default target that the next rule replaces, since Snakemake takes it for none."""

    def __bool__(self) -> bool:
        return False


def is_ours(rule: Any) -> bool:
    """Whether it runs one of freqbound's scripts, and keeps a record as its second log."""
    return {"python", "script", "settings"} <= dict(rule.params.items()).keys() and len(
        rule.log
    ) > 1


class Host:
    """Made from Snakemake's `workflow`, before any rule is defined."""

    def __init__(self, workflow: Any) -> None:
        self._workflow, self._target = workflow, workflow.default_target
        self._is_module = workflow.modifier.parent_modifier is not None
        self._earlier_rules, self._told = {rule.name for rule in workflow.rules}, set[str]()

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

    def send_along(self, files: list[str]) -> None:
        """Have Snakemake pack these with the workflow's sources, for jobs with no shared disk.

        Each such job reads the config and its model before it fetches any input.
        """
        if self._workflow.is_main_process and not self._shares_sources():
            config = ["config.yaml"] if Path("config.yaml").is_file() else []
            self._workflow.configfiles.extend([*config, *files])

    def _shares_sources(self) -> bool:
        return "SOURCES" in {
            usage.name for usage in self._workflow.storage_settings.shared_fs_usage
        }

    def rerun_stale_jobs(self) -> None:
        """Call after the last rule. A job whose record is not of today's settings runs again."""
        for rule in self._workflow.rules:
            ours = rule.name not in self._earlier_rules and is_ours(rule)
            if ours and rule.output and self._workflow.is_main_process:
                # An input function is the one hook that Snakemake calls for every job it plans.
                rule.set_input(functools.partial(self._force_if_stale, rule))

    def _force_if_stale(self, rule: Any, wildcards: Any) -> list[str]:
        values, triggers = dict(wildcards.items()), self._workflow.rerun_triggers
        outputs, record = rule.expand_output(values)[0], rule.expand_log(values)[1]
        with_code = "CODE" in {trigger.name for trigger in triggers}
        changed = changes(storage.read(record), rule.params.settings(wildcards), with_code)
        if changed and any(map(storage.exists, outputs)):
            self._workflow.dag.forcefiles.update(outputs)
            if rule.name not in self._told:
                self._told.add(rule.name)
                print(f"Out of date: {rule.name} ({', '.join(changed)})", file=sys.stderr)
        return []

    def jobs(self, finished: bool) -> Iterator[Any]:
        """The jobs with a log that this run has finished, or those that it has yet to."""
        dag = self._workflow.dag
        return (job for job in (dag.finished_jobs if finished else dag.needrun_jobs()) if job.log)

    def stored_path(self, path: str) -> str:
        """Where the user finds a path of the workflow, with or without a storage plugin."""
        settings = self._workflow.storage_settings
        prefix = settings.default_storage_provider and settings.default_storage_prefix
        return f"{prefix.rstrip('/')}/{path}" if prefix else path

    def as_stored(self, text: str) -> str:
        """Put the paths in storage in place of those of the local copies, which are deleted."""
        if self._workflow.storage_settings.default_storage_provider is None:
            return text
        provider = self._workflow.storage_registry.default_storage_provider
        copies = str(provider.object(self.stored_path("x")).local_path()).removesuffix("x")
        return text.replace(copies, self.stored_path(""))

    def yield_default_target(self) -> None:
        """Call after the last rule. A module's target stands only if its user writes no rule."""
        own = self._workflow.default_target
        if self._is_module and own is not None:
            self._workflow.default_target = self._target or _Fallback(own)
