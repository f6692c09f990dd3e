"""A stand-in for omc, which keeps to its protocol and compiles nothing.

The folder that STAND_IN names holds `behaviour`, and receives a record of each script that is run.
"""

import json
import os
import re
import subprocess
import sys
import time
import zipfile
from pathlib import Path

FOLDER = Path(os.environ["STAND_IN"])
DESCRIPTION = """<fmiModelDescription modelName="DfocModel"><ModelStructure><Derivatives>
<Unknown index="2"/><Unknown index="2"/></Derivatives></ModelStructure></fmiModelDescription>"""
BEHAVIOUR = (FOLDER / "behaviour").read_text()


def run(script, route):
    text = Path(script).read_text()
    libraries = Path(os.environ["HOME"], ".openmodelica", "libraries")
    record = {
        "route": route,
        "script": text,
        "wrapper": Path("DfocModel.mo").read_text(),
        "would_download": not (libraries / "index.json").exists() or not any(libraries.glob("*/")),
        "library_path": os.environ["OPENMODELICALIBRARY"],
        "c_settings": [os.environ.get(name) for name in ("CFLAGS", "CPATH")],
        "files": {str(f): f.read_text() for f in Path().glob("source*/**/*") if f.is_file()},
        "processes": [os.getpid()],
    }
    if BEHAVIOUR in ("hang", "crash"):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        record["processes"].append(subprocess.Popen(["sleep", "600"], **quiet).pid)
    (FOLDER / "partial").write_text(json.dumps(record))
    (FOLDER / "partial").replace(FOLDER / "record")
    if BEHAVIOUR == "hang":
        time.sleep(600)
    if BEHAVIOUR == "crash":
        print("Segmentation fault", flush=True)
        os._exit(139)
    messages = ""
    if BEHAVIOUR in ("build", "no server") or BEHAVIOUR.startswith("copy "):
        with zipfile.ZipFile(re.search(r'fileNamePrefix="(\w+)"', text)[1] + ".fmu", "w") as fmu:
            fmu.writestr("modelDescription.xml", DESCRIPTION)
            if table := BEHAVIOUR.partition("copy ")[2]:
                fmu.write(table, f"resources{table}")
    else:
        messages = BEHAVIOUR.replace("$PWD", str(Path.cwd()))
    Path("messages.txt").write_text(messages)


def serve():
    import zmq

    socket = zmq.Context().socket(zmq.REP)
    port = socket.bind_to_random_port("tcp://127.0.0.1")
    Path(os.environ["TMPDIR"], "openmodelica.me.port.dfoc").write_text(f"tcp://127.0.0.1:{port}")
    while (expression := socket.recv_string()) != "quit()":
        if script := re.fullmatch(r'runScript\("(.*)"\)', expression):
            run(script[1], "server")
        socket.send_string('""\n' if script else "{}\n")


if "--version" in sys.argv:
    print("OpenModelica 1.27.0")
elif "--interactive=zmq" not in sys.argv:
    run(sys.argv[-1], "script")
elif BEHAVIOUR != "no server":
    serve()
