import inspect
import json
import os
import re
import signal
import subprocess
import sys
import threading
from importlib import import_module
from pathlib import Path

import pytest

import sufflux

MIB = 1 << 20


def command(*arguments):
    line = [sys.executable, "-m", "sufflux", *arguments]
    return subprocess.run(line, capture_output=True, text=True)


def test_the_package_has_the_command(index):
    assert command("count", "a.sa5", "to be").stdout == "2\n"
    assert command("--version").stdout == f"sufflux {sufflux.__version__}\n"
    assert command("count").returncode == 2
    assert command("build", "a.jsonl", "-o", "b", "-m", "48MiB", "--stats", "stats").returncode == 0
    assert json.loads(Path("stats").read_text())["n"] == len(index)


@pytest.mark.parametrize("job", [sufflux.build, sufflux.verify, sufflux.plan, sufflux.dups])
def test_the_keywords_are_the_flags(job):
    flags = re.findall(r"^ +(?:-\w, )?--([\w-]+)", command(job.__name__, "-h").stdout, re.M)
    missing = {flag.replace("-", "_") for flag in flags} - set(inspect.signature(job).parameters)
    assert len(flags) > 5
    assert missing <= {"help", "quiet", "verbose", "alone", "json", "bed"}


def test_the_stub_has_the_packages_names():
    stub = Path(sufflux.__file__).with_suffix(".pyi").read_text()
    imported = re.findall(r"^from (\S+) import (\w+)", stub, re.M)
    assert sorted(name for _, name in imported) == sorted(sufflux.__all__)
    for module, name in imported:
        assert getattr(sufflux, name) is getattr(import_module(module, "sufflux"), name)


def test_a_build_equals_the_commands(tmp_path):
    Path("in").mkdir()
    Path("in/a.x").write_text('{"a": {"b": "banana"}}\nbad\n')
    Path("in/b.x").write_text("left out")
    keywords = {"field": "a.b", "exclude": "b.*", "format": "npy", "width": 8, "cover": 7}
    with pytest.warns(sufflux.SuffluxWarning, match="a.x") as warned:
        report = sufflux.build([tmp_path / "in"], b"ours", bwt="bwt", skip_bad=True, **keywords)
    assert warned[0].filename == __file__
    assert (report.n, report["width"], report.levels[0]["sampler"]) == (8, 8, "dc7")
    flags = [f"--{name}={value}" for name, value in keywords.items()]
    command("build", "in", "-o", "theirs", "--skip-bad", "--bwt", "their-bwt", *flags)
    assert Path("ours").read_bytes() == Path("theirs").read_bytes()
    assert Path("bwt").read_bytes() == Path("their-bwt").read_bytes()


@pytest.mark.parametrize(
    ("field", "text"), [("q", "why"), (["a", "q"], "because\nwhy"), (None, "default")]
)
def test_field_is_one_name_or_several(field, text):
    record = {"key": "k", "q": "why", "a": "because", "text": "default"}
    Path("a.jsonl").write_text(json.dumps(record) + "\n")
    sufflux.build("a.jsonl", "array", field=field, id_field="key")
    document = sufflux.Index("array").document(0)
    assert (document.name, document.text) == ("k", text)


def test_verify_and_plan():
    Path("text").write_text("banana")
    Path("array").write_bytes(bytes([5, 3, 1, 0, 4, 2]))
    sufflux.verify("array", "text")
    Path("array").write_bytes(bytes([5, 1, 3, 0, 4, 2]))
    with pytest.raises(sufflux.Error) as raised:
        sufflux.verify("array", text="text")
    assert raised.value.kind == "mismatch"

    forecast = sufflux.plan(size="10G", memory="4G", disk_rate="1GB", threads=2)
    flags = ["--size=10G", "--memory=4G", "--disk-rate=1GB", "--threads=2", "--json"]
    assert forecast == json.loads(command("plan", *flags).stdout)
    assert (forecast.output_bytes, forecast.bottleneck) == (50 << 30, "disk")


def test_dups_lists_and_writes(index):
    ranges = []
    summary = sufflux.dups("a.sa5", min_length=5, write="clean/", on_range=ranges.append)
    assert ranges == [sufflux.Duplicate(13, 18, "a", 13)]
    assert (summary.symbols_in - summary.symbols_out, summary.costliest[0]["text"]) == (5, "to be")
    assert '"to be or not "' in Path("clean/a.jsonl").read_text()
    Path("test").write_text("the question")
    assert sufflux.dups(Path("a.sa5"), 8, against="test").benchmark["found"] == 1


def test_dups_needs_no_index_and_takes_strings():
    texts = ["Why is the sky blue? Light scatters.", "So it is. Light scatters."]
    Path("x.jsonl").write_text("".join(json.dumps({"body": text}) + "\n" for text in texts))
    summary = sufflux.dups(["x.jsonl"], 12, field="body", keep="last", write="last.jsonl")
    assert summary.symbols_in_ranges == len(" Light scatters.")
    assert json.loads(Path("last.jsonl").read_text().splitlines()[0])["body"] == texts[0][:20]

    questions = ["How far is the moon?", "WHY IS THE SKY BLUE"]
    policies = {"normalize": True, "drop_over": 0, "report": "report", "write": "fair.jsonl"}
    summary = sufflux.dups("x.jsonl", 12, field="body", against=questions, **policies)
    assert (summary.documents_out, summary.dropped["drop_over"]) == (1, 1)
    report = [json.loads(line) for line in Path("report").read_text().splitlines()]
    assert [line["found"] for line in report] == [0, len(questions[1])]

    with pytest.raises(sufflux.Error, match=r"missing\.jsonl"):
        sufflux.dups("x.jsonl", 12, field="body", against=["missing.jsonl"])
    assert sufflux.plan("x.jsonl", field="body", min_length=12).waves == 1


def test_progress_is_shown_or_called_back_while_other_threads_run(bases, capsys):
    calls = []
    building = threading.Thread(
        target=lambda: sufflux.build(bases, progress=lambda *call: calls.append(call))
    )
    building.start()
    turns = 0
    while building.is_alive():
        turns += bool(not calls)
    assert turns > 10_000
    fractions = [fraction for _, fraction in calls]
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1
    assert capsys.readouterr().err == ""
    sufflux.verify(f"{bases}.sa5", progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.fixture
def ctrl_c_raises():
    """A shell starts a background job with SIGINT ignored, and Python then sets no handler."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.mark.usefixtures("ctrl_c_raises")
def test_ctrl_c_stops_a_build_that_then_resumes(bases):
    def interrupt(phase, fraction):
        if fraction > 0.05:
            os.kill(os.getpid(), signal.SIGINT)

    keywords = {"memory": "48MiB", "threads": 1, "cover": 3}
    with pytest.raises(KeyboardInterrupt):
        sufflux.build(bases, "array", progress=interrupt, **keywords)
    assert not Path("array").exists()
    assert sufflux.build(bases, "array", **keywords).resumed


@pytest.mark.usefixtures("ctrl_c_raises")
def test_ctrl_c_stops_a_query(bases):
    sufflux.build(bases, "array")
    index, query = sufflux.Index("array"), bases.read_bytes()[::-1] * 20
    threading.Timer(0.3, os.kill, [os.getpid(), signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        index.match(query, 16)
    assert index.count(query[:30][::-1]) == 1


def test_memory_is_what_a_job_adds_to_the_process(bases):
    script = """
import re
from sufflux import build, dups
figure = lambda key: int(re.search(key + r":\\s*(\\d+)", open("/proc/self/status").read())[1])
ballast = b"x" * (200 << 20)
before = figure("VmRSS")
{}, memory="48MiB", threads=2)
print(1024 * (figure("VmHWM") - before))
"""
    for call in ['build("bases", "array"', 'dups("array", 12, on_range=id']:
        added = subprocess.check_output([sys.executable, "-c", script.format(call)])
        assert 16 * MIB < int(added) <= 48 * MIB


@pytest.mark.parametrize(
    ("keywords", "exception", "culprit"),
    [
        ({"inputs": "missing"}, FileNotFoundError, "missing"),
        ({"inputs": []}, ValueError, "input"),
        ({"inputs": [5]}, TypeError, "inputs"),
        ({"output": "a.sa5"}, FileExistsError, "a.sa5"),
        ({"memory": 1}, MemoryError, "the least"),
        ({"memory": -1}, ValueError, "memory"),
        ({"memory": "lots"}, ValueError, "memory"),
        ({"memory": 1.5}, TypeError, "memory"),
        ({"threads": 0}, ValueError, "threads"),
        ({"threads": 1 << 40}, ValueError, "threads"),
        ({"width": 99}, ValueError, "width"),
        ({"cover": 5}, ValueError, "cover"),
        ({"format": "fm"}, ValueError, "infinigram"),
        ({"force": "yes"}, TypeError, "force"),
        ({"progress": 1}, TypeError, "progress"),
        ({"progress": lambda *_: 1 / 0}, ZeroDivisionError, "zero"),
    ],
)
def test_a_bad_argument_is_an_exception(index, keywords, exception, culprit):
    with pytest.raises(exception, match=culprit) as raised:
        sufflux.build(**{"inputs": "a.jsonl", "output": "b"} | keywords)
    assert isinstance(raised.value, sufflux.Error | TypeError | ZeroDivisionError)


def test_the_page_works_as_written():
    page = (Path(__file__).parents[2] / "docs/python.md").read_text()
    blocks = {
        kind: "".join(re.findall(f"```{kind}\n(.*?)```", page, re.S)) for kind in ("python", "text")
    }
    Path("page.py").write_text(blocks["python"])
    ran = subprocess.run([sys.executable, "page.py"], capture_output=True, text=True)
    assert (ran.stdout, ran.stderr) == (blocks["text"], "")


def test_tokens_are_cut_anywhere_only_after_separator_none():
    Path("t.u16").write_bytes(bytes([1, 0, 2, 0] * 2))
    sufflux.build("t.u16", "plain")
    with pytest.raises(ValueError, match="separator"):
        sufflux.dups("plain", 2, write="a.u16")
    sufflux.dups("plain", 2, write="a.u16", separator="none")
    sufflux.build("t.u16", "told", separator="none")
    sufflux.dups("told", 2, write="b.u16")
    assert Path("a.u16").read_bytes() == Path("b.u16").read_bytes() == bytes([1, 0, 2, 0])


FORKING = """
import os, signal, sys, sufflux
def mapped_mib():
    return int(open("/proc/self/statm").read().split()[0]) * os.sysconf("SC_PAGESIZE") >> 20
def fork_and_die(phase, share):
    if not any(name.endswith(".partial") for name in os.listdir()):
        return
    before = mapped_mib()
    if os.fork() == 0:
        print(before - mapped_mib(), flush=True)
        sys.stdin.read()
        os._exit(0)
    os.kill(os.getpid(), signal.SIGKILL)
sufflux.build("bases", "array", memory="256MiB", threads=1, lcp="lcp", progress=fork_and_die)
"""


def test_a_forked_child_has_neither_the_locks_nor_the_buffers_of_a_job(bases):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", FORKING], **pipes) as parent:
        assert int(parent.stdout.readline()) > 200
        assert parent.wait() == -signal.SIGKILL
        # The child lives on until its standard input is closed.
        assert sufflux.build("bases", "array", lcp="lcp").n == bases.stat().st_size
