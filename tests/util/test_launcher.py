"""The variables are those that each launcher sets."""

import os

import pytest

from scot._util.launcher import Launch, may_have_company, this_launch

STEP = "SLURM_STEP_NUM_TASKS=4 SLURM_TASK_PID=100"
TERMINAL = f"{STEP} SLURM_PTY_PORT=1 SLURM_PROCID=0"


def launch_with(monkeypatch, variables, *, group=200, session=100):
    monkeypatch.setattr(os, "environ", dict(pair.split("=") for pair in variables.split()))
    monkeypatch.setattr(os, "getpgrp", lambda: group)
    monkeypatch.setattr(os, "getsid", {100: session}.get)
    return this_launch()


@pytest.mark.parametrize(
    ("variables", "launch"),
    [
        ("", None),
        ("PMI_RANK=0 PMI_SIZE=1 MPI_LOCALNRANKS=1", Launch(0, 1, True)),
        ("OMPI_COMM_WORLD_RANK=2 OMPI_COMM_WORLD_SIZE=3 PMIX_RANK=2", Launch(2, 3, True)),
        ("PMI_PORT=here:1 PMI_ID=1 MPI_LOCALNRANKS=2", Launch(1, 2, False)),
        ("PALS_RANKID=0 PALS_LOCAL_SIZE=1", Launch(0, 1, False)),
        ("PMIX_RANK=5", Launch(5, 1, False)),
        ("SLURM_NTASKS=4 SLURM_PROCID=0", None),  # A batch script.
        ("SLURM_STEP_NUM_TASKS=1 SLURM_PROCID=0 PMIX_RANK=0", None),
        ("SLURM_STEP_NUM_TASKS=1 SLURM_PROCID=0 PMI_RANK=0 PMI_SIZE=1", None),
        (f"{STEP} SLURM_PROCID=3", Launch(3, 4, True)),
        ("SLURM_STEP_NUM_TASKS=1 SLURM_PROCID=0 PMI_ID=1 MPI_LOCALNRANKS=2", Launch(1, 2, False)),
        (TERMINAL, None),
        (f"{TERMINAL} PMI_RANK=0 PMI_SIZE=4", None),
        (f"{TERMINAL} PMI_RANK=1 PMI_SIZE=2 MPI_LOCALNRANKS=2", Launch(1, 2, True)),
    ],
)
def test_what_the_variables_say(monkeypatch, variables, launch):
    assert launch_with(monkeypatch, variables) == launch
    assert may_have_company.__wrapped__() == (launch not in (None, Launch(0, 1, True)))


def test_a_task_with_a_terminal_is_a_rank_and_so_is_one_that_its_shell_starts_with_srun(monkeypatch):
    assert launch_with(monkeypatch, TERMINAL, group=100) == Launch(0, 4, True)
    assert launch_with(monkeypatch, TERMINAL, session=50) == Launch(0, 4, True)
