import re
import signal
import subprocess
import sys
import urllib.request

import pytest

from sketchd_client import Client, NetworkError
from tests.support import clean_environment, eventually

DEMO = [sys.executable, "-m", "sketchd", "demo"]


def test_the_demo_answers_well_serves_its_page_and_leaves_nothing(tmp_path):
    env = clean_environment(TMPDIR=str(tmp_path))
    with subprocess.Popen(
        [*DEMO, "--no-browser"], stdout=subprocess.PIPE, text=True, env=env
    ) as demo:
        try:
            printed = ""
            while "Ctrl-C" not in printed:
                printed += (line := demo.stdout.readline())
                assert line, printed
            assert "None of it is real" in printed
            answers = re.findall(r"(?m)\? +(\S+) +\S+ [KM]iB +(\S+) +\S+ [KM]iB$", printed)
            assert len(answers) == printed.count("?") >= 5
            for answer, exact in answers:
                if answer != exact:
                    assert int(answer.replace(",", "")) == pytest.approx(
                        int(exact.replace(",", "")), rel=0.04
                    )

            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            page, view = re.search(r"(http://\S+)#(\S+)", printed).groups()
            with opener.open(f"{page}api/key?{view}") as response:
                assert b'"curve"' in response.read()
            url = re.search(r"sketchd://\S+", printed)[0]
            with Client(url) as client:
                eventually(lambda: client.wdcount("live:visitors"))
                assert list(tmp_path.iterdir())
                demo.send_signal(signal.SIGINT)
                assert demo.wait(60) == 0
                with pytest.raises(NetworkError):
                    client.ping()
        finally:
            demo.terminate()
    assert not list(tmp_path.iterdir())


def test_the_log_is_never_written_over_another_file(tmp_path):
    (log := tmp_path / "access.log").write_text("real")
    done = subprocess.run([*DEMO, "--write", log], capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n"), log.read_text()) == (1, 1, "real")
