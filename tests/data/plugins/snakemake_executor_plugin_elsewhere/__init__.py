"""An executor for Snakemake that runs each job in an empty folder, as on a node of its own."""

import subprocess
import sys
import tempfile

from snakemake_interface_executor_plugins.executors.base import SubmittedJobInfo
from snakemake_interface_executor_plugins.executors.remote import RemoteExecutor
from snakemake_interface_executor_plugins.settings import CommonSettings

common_settings = CommonSettings(
    non_local_exec=True,
    implies_no_shared_fs=True,
    job_deploy_sources=True,
    auto_deploy_default_storage_provider=False,
    init_seconds_before_status_checks=0,
)


class Executor(RemoteExecutor):
    def get_python_executable(self):
        return sys.executable

    def run_job(self, job):
        # Beside the working folder, so that the path to freqbound's Snakefile is the same.
        with tempfile.TemporaryDirectory(dir="..") as node:
            status = subprocess.run(self.format_job_exec(job), shell=True, cwd=node).returncode
        self.report_job_submission(SubmittedJobInfo(job, aux={"status": status}))

    async def check_active_jobs(self, active_jobs):
        for job in active_jobs:
            (self.report_job_error if job.aux["status"] else self.report_job_success)(job)
        for job in ():
            yield job

    def cancel_jobs(self, active_jobs):
        pass
