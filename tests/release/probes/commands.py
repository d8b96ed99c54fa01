"""Run one `sumcast` command for each line of standard input, and answer each with a line."""

import io
import json
import os
import sys
from contextlib import redirect_stderr, redirect_stdout

from sumcast.cli import main


def run(folder, arguments):
    os.chdir(folder)
    sys.argv = ["sumcast", *arguments]
    code = 0
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        try:
            main()
        except SystemExit as end:
            code = end.code
    return {"returncode": code, "stdout": out.getvalue(), "stderr": err.getvalue()}


for line in sys.stdin:
    print(json.dumps(run(**json.loads(line))), flush=True)
