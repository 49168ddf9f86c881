#!/usr/bin/env bash
# The driver as a job of its own, which submits the workers' jobs. Activate bregflow's environment first, and put
# the store on a file system that all nodes share. Submitting it again resumes the run.
#
#     sbatch deploy/slurm/driver.sbatch examples/phase.toml /scratch/me/phase.zarr deploy/slurm/cluster.toml
#
#SBATCH --job-name=bregflow
#SBATCH --cpus-per-task=2
#SBATCH --mem=4G
#SBATCH --time=06:00:00
#SBATCH --output=bregflow-%j.log
#SBATCH --requeue
# Two minutes' warning lets the driver cancel its workers' jobs.
#SBATCH --signal=B:TERM@120
set -euo pipefail

usage="usage: sbatch driver.sbatch SPEC STORE CLUSTER_FILE"
spec=${1:?$usage} store=${2:?$usage} cluster=${3:?$usage}

# The workers' jobs would inherit this job's limit on memory.
unset SLURM_MEM_PER_NODE SLURM_MEM_PER_CPU

# Prefect's own database is SQLite, which is unsafe on a shared home folder: track only with a real server.
options=()
[[ -n ${PREFECT_API_URL:-} ]] || options+=(--untracked)
exec bregflow run "$spec" --store "$store" --scheduler "$cluster" "${options[@]}"
