"""The workflow on a real Slurm of two nodes, which lives and dies inside private namespaces.

Slurm's config has to be at its default path, because the executor drops SLURM_CONF before it
calls srun. A private mount puts it there for these processes alone.
"""

import os
import re
import shutil
import socket
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import pytest
from support import ROOT, TINY, command, write_config
from support.runs import snakemake

pytestmark = pytest.mark.slurm
DATASET = "data/default/dataset.parquet"
SLURM_CONF = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmUser=root
AuthInfo=socket={home}/munge.socket
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool-%n
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd-%n.pid
JobCompType=jobcomp/filetxt
JobCompLoc={home}/jobs.txt
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
JobAcctGatherType=jobacct_gather/linux
JobAcctGatherFrequency=1
JobAcctGatherParams=OverMemoryKill
SlurmdParameters=config_overrides
MinJobAge=600
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
NodeName=n1 NodeHostname={host} NodeAddr=127.0.0.1 Port={ports[1]} CPUs=1 RealMemory=2000
NodeName=n2 NodeHostname={host} NodeAddr=127.0.0.1 Port={ports[2]} CPUs=1 RealMemory=2000
PartitionName=main Nodes=n1,n2 Default=YES MaxTime=INFINITE State=UP
"""
CLUSTER = """
    set -e
    home=$1; shift
    mount --bind "$home/etc" /etc/slurm
    mungekey --create --keyfile "$home/munge.key"
    munged --force --key-file "$home/munge.key" --socket "$home/munge.socket" \
        --pid-file "$home/munged.pid" --log-file "$home/munged.log" --seed-file "$home/seed"
    slurmctld -D > "$home/slurmctld.log" 2>&1 &
    slurmd -D -N n1 > "$home/n1.log" 2>&1 &
    slurmd -D -N n2 > "$home/n2.log" 2>&1 &
    timeout 60 sh -c 'until [ "$(sinfo -h -t idle -o %D)" = 2 ]; do sleep 1; done' ||
        { tail "$home"/*.log; exit 1; }
    "$@"
"""


def free_ports(count):
    with ExitStack() as stack:
        servers = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [server.getsockname()[1] for server in servers]


def on_slurm(folder, arguments):
    """Run a command on a new cluster, and return Slurm's record of each job."""
    missing = [
        tool for tool in ("slurmctld", "slurmd", "sbatch", "munged") if not shutil.which(tool)
    ]
    assert not missing, "install Debian's slurmctld, slurmd, slurm-client and munge"
    assert os.geteuid() == 0, "run as root, which the daemons and the private mount need"
    # A socket's path must be short.
    with tempfile.TemporaryDirectory() as name:
        home = Path(name)
        (home / "etc").mkdir()
        host = socket.gethostname().split(".")[0]
        settings = SLURM_CONF.format(home=home, host=host, ports=free_ports(3))
        (home / "etc/slurm.conf").write_text(settings)
        private = ["unshare", "--mount", "--pid", "--fork", "--mount-proc", "--kill-child"]
        # No variable may point the commands at a cluster that is already there.
        environment = {k: v for k, v in os.environ.items() if not k.startswith(("SLURM", "SBATCH"))}
        script = [*private, "bash", "-c", CLUSTER, "bash", home, *arguments]
        subprocess.run(script, cwd=folder, env=environment, check=True, timeout=1500)
        return (home / "jobs.txt").read_text().splitlines()


def test_the_dataset_from_slurm_equals_the_local_one(tmp_path):
    local, cluster = tmp_path / "local", tmp_path / "cluster"
    for folder in (local, cluster):
        folder.mkdir()
        write_config(folder, TINY, seeds={"count": 100_000}, sampling={"batch_size": 25_000})
    snakemake(local, "dataset")
    options = (
        "--slurm-status-command squeue --slurm-no-account "
        "--slurm-init-seconds-before-status-checks 2 --max-threads 1 --retries 0"
    )
    records = on_slurm(cluster, command("--profile", ROOT / "profiles/slurm", *options.split()))

    assert pd.read_parquet(cluster / DATASET).equals(pd.read_parquet(local / DATASET))
    assert (cluster / "results/default/report.html").is_file()
    # Four batches and seven other rules. Slurm kills one that outgrows its memory or runtime.
    assert [re.search(r"JobState=(\w+)", job)[1] for job in records] == ["COMPLETED"] * 11
    assert {re.search(r"NodeList=(\w+)", job)[1] for job in records} == {"n1", "n2"}
