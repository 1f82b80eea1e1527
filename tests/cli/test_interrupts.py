"""A real SIGINT, raised when the command reaches a given step."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import pytest

from tests.cli.running import run, summary
from tnep_pp.planning import solving
from tnep_pp.solve.strategy import direct

PATIENCE = 120


def press():
    signal.raise_signal(signal.SIGINT)


@pytest.fixture(autouse=True)
def _as_in_a_terminal():
    """A shell's background jobs ignore SIGINT."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


@pytest.fixture
def before(monkeypatch):
    """Act before a function of this dotted name runs."""

    def arrange(name, action=press):
        module, _, attribute = name.partition(":")
        function = getattr(import_module(module), attribute)

        def preceded(*arguments, **options):
            action()
            return function(*arguments, **options)

        monkeypatch.setattr(import_module(module), attribute, preceded)

    return arrange


READING, BUILDING = "converters.pypsa.files:read_netcdf", "tnep_pp.planning.model.building:make_draft"
WRITING = "tnep_pp.plan.folder:versions"


@pytest.mark.parametrize(
    ("command", "step"),
    [
        ("solve {}/study.toml", READING),
        ("solve {}/study.toml", BUILDING),
        ("evaluate {}/out", BUILDING),
        ("worth {}/out --workers 1", BUILDING),
        ("refine {}/study.toml", BUILDING),
        ("convert {}/study.toml copy.nc", READING),
        ("report {}/out -o page.html --figures maps", "tnep_pp.plan.folder:read_netcdf"),
    ],
)
def test_before_there_is_a_result_nothing_is_left(home, tmp_path, capsys, before, command, step):
    before(step)
    assert run(*(word.format(home) for word in command.split())) == 130
    assert "Error" not in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.quick
def test_an_interruption_that_a_library_turns_into_an_error(home, capsys, before):
    def fail_to_load():
        try:
            press()
        except KeyboardInterrupt:
            raise ImportError("initialization failed") from None

    before(READING, fail_to_load)
    assert run("solve", home / "study.toml") == 130
    assert "fault" not in capsys.readouterr().err


def test_an_interruption_that_a_library_swallows_is_repeated(home, before, monkeypatch):
    def swallow_and_work():
        with suppress(KeyboardInterrupt):
            press()
        finished.append(threading.Event().wait(PATIENCE))

    finished = []
    monkeypatch.setattr("tnep_pp.cli.interrupts._REPEAT_SECONDS", 0.1)
    before(READING, swallow_and_work)
    assert (run("solve", home / "study.toml"), finished) == (130, [])


@pytest.fixture
def pressed_while_solving(monkeypatch):
    def solve_then_wait(problem, annotations, state, start):
        state.raise_bound = lambda bound: None
        direct.solve(problem, annotations, state, start)
        os.kill(os.getpid(), signal.SIGINT)
        deadline = time.monotonic() + PATIENCE
        while state.remaining and time.monotonic() < deadline:
            time.sleep(0.01)

    monkeypatch.setitem(solving.METHODS, "auto", solve_then_wait)


@pytest.mark.parametrize("command", ["solve", "refine"])
def test_while_solving_the_best_plan_is_kept(home, tmp_path, pressed_while_solving, command):
    assert run(command, home / "study.toml", "-o", "stopped") == 130
    kept = summary(tmp_path / "stopped")
    assert kept["status"] == "interrupted"
    assert kept["objective"] == pytest.approx(summary(home / "out")["objective"])


@pytest.mark.parametrize("step", ["tnep_pp.planning.model.building:store", WRITING])
def test_while_storing_or_writing_the_plan_is_kept(home, tmp_path, before, step):
    before(step)
    assert run("solve", home / "study.toml", "-o", "out") == 130
    assert summary(tmp_path / "out")["status"] == "optimal"


def test_a_second_press_ends_the_writing_and_leaves_no_draft(home, tmp_path, before):
    before(WRITING, lambda: (press(), press()))
    assert run("evaluate", home / "out", "-o", "year") == 130
    assert not list(tmp_path.iterdir())


def run_program(prelude, *arguments):
    """The program in a process group of its own. Its pipes close only when none of its processes is left."""
    script = f"import os, signal, sys\nsignal.signal(signal.SIGINT, signal.default_int_handler)\n{prelude}\n"
    script += "from tnep_pp.cli import main\nsys.exit(main())"
    done = subprocess.run(
        [sys.executable, "-c", script, *map(str, arguments)],
        env={**os.environ, "PYTHONPATH": str(Path(__file__).parents[2])},
        capture_output=True,
        text=True,
        timeout=PATIENCE,
        start_new_session=True,
        check=False,
    )
    return done.returncode, done.stderr


@pytest.mark.parametrize("module", ["typer", "numpy._core.multiarray", "pandas._libs.tslibs.timezones"])
def test_while_importing(home, module):
    prelude = f"""
class Finder:
    def find_spec(self, name, *_):
        if name == {module!r}:
            signal.raise_signal(signal.SIGINT)
sys.meta_path.insert(0, Finder())"""
    assert run_program(prelude, "solve", home / "study.toml") == (130, "")


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="needs process groups")
def test_local_workers_end_with_the_command_and_in_silence(home):
    prelude = """
from tnep_pp import parallel
parallel.wait = lambda *_, **__: (os.killpg(0, signal.SIGINT), signal.pause())"""
    code, said = run_program(prelude, "worth", home / "out", "--workers", 2)
    assert (code, said.count("\n")) == (130, 1), said


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="needs process groups")
def test_with_workers_the_best_plan_is_kept_and_no_worker_is_lost(home, tmp_path):
    """A terminal signals the whole group. Here it does so as each worker starts, and again from a job."""
    prelude = """
from tnep_pp import parallel
from tnep_pp.solve.workers.pool import SubproblemPool
from tnep_pp.solve.tuning import Tuning, using
tuned = using(Tuning(tiny_rows=0, small_rows=0, few_blocks=0, retained_rows=0))
tuned.__enter__()
start, map_blocks = parallel._start_process, SubproblemPool.map

def start_and_press():
    started = start()
    os.kill(started[0].pid, signal.SIGINT)
    return started

def press_and_map(pool, method, calls):
    if pool._state.incumbent is not None and pool._state.remaining:
        SubproblemPool.map = map_blocks
        pool._executors[0].run(lambda: (os.killpg(0, signal.SIGINT), __import__("time").sleep(1)))
    return map_blocks(pool, method, calls)

parallel._start_process, SubproblemPool.map = start_and_press, press_and_map"""
    code, said = run_program(prelude, "solve", home / "study.toml", "--workers", 2, "-o", tmp_path / "out")
    assert code == 130, said
    assert "worker" not in said.replace(str(tmp_path), "")
    assert summary(tmp_path / "out")["status"] == "interrupted"


@pytest.mark.slow
def test_a_busy_worker_ends_with_a_program_that_is_killed():
    prelude = """
import time
from tnep_pp import parallel
with parallel.local_processes(1) as submit:
    submit(lambda: (os.kill(os.getppid(), signal.SIGTERM), time.sleep(3600))).result()"""
    assert run_program(prelude)[0] != 0
