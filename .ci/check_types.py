"""Check the JavaScript's types, except in the untyped files that biome.json leaves out.

tsc reports on every file that a checked one imports, and has no option to leave one out.
"""

import json
import re
import subprocess
import sys
from pathlib import Path

patterns = json.loads(Path("biome.json").read_text())["files"]["includes"]
untyped = tuple(f"{pattern[1:]}(" for pattern in patterns if pattern.startswith("!"))

command = ["node_modules/.bin/tsc", "--pretty", "false"]
tsc = subprocess.run(command, stdout=subprocess.PIPE, text=True)
errors = re.findall(r"^\S.*(?:\n .*)*", tsc.stdout, re.MULTILINE)
if tsc.returncode and not errors:
    sys.exit("tsc failed to run")
sys.exit("\n".join(error for error in errors if not error.startswith(untyped)) or 0)
