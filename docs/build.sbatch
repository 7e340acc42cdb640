#!/bin/bash
# Builds a suffix array in as many time slices as it takes:
#
#   sbatch build.sbatch /shared/corpus.txt /shared/corpus.sa5
#
#SBATCH --job-name=sufflux
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=2
#SBATCH --cpus-per-task=8
#SBATCH --mem=32G
#SBATCH --time=4:00:00
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

text=${1:?name the text}
array=${2:?name the array}

# The next slice may get other nodes, so the state lies beside the array, where all can see it.
srun --cpus-per-task="$SLURM_CPUS_PER_TASK" "${SUFFLUX:-sufflux}" build "$text" -o "$array" \
  --scratch "${LOCAL_SCRATCH:-/var/tmp}" --checkpoint "$(dirname "$array")"
status=$?

# 75 means stopped on request. A failure would only repeat itself.
if ((status == 75)); then
  echo "sufflux stopped with status 75; requeueing job $SLURM_JOB_ID"
  scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
