"""The package as pip installs it, without MPI. scripts/check-package runs these tests."""

import subprocess
from pathlib import Path

import pytest

import sufflux


def command(*arguments):
    return subprocess.run(["sufflux", *arguments], capture_output=True, text=True)


def test_the_module_and_the_command_are_installed(index):
    assert index.count("to be") == 2
    assert command("count", "a.sa5", "to be").stdout == "2\n"
    assert command("--version").stdout == f"sufflux {sufflux.__version__}\n"
    for name in ["py.typed", "__init__.pyi", "_native.pyi"]:
        assert Path(sufflux.__file__).with_name(name).exists()


@pytest.mark.parametrize("variable", ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"])
def test_a_command_without_mpi_refuses_several_ranks(monkeypatch, variable):
    Path("text").write_text("banana")
    monkeypatch.setenv(variable, "2")
    refused = command("build", "text")
    assert refused.returncode == 2
    assert "mpi" in refused.stderr.lower()
    assert list(Path().iterdir()) == [Path("text")]

    # As the only rank, or in a batch script.
    monkeypatch.setenv(variable, "1")
    monkeypatch.setenv("SLURM_NTASKS", "4")
    assert command("build", "text").returncode == 0
    assert sufflux.Index("text.sa5").array[:].tolist() == [5, 3, 1, 0, 4, 2]
