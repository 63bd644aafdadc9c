#!/usr/bin/env bash
# Install the committed tree as users do, outside the checkout, and test the lowest dependencies.
# PYTHONS lists the interpreters to try; the first also gets the lowest dependencies.
set -euo pipefail
repo=$(cd "$(dirname "$0")/.." && pwd)
read -ra pythons <<< "${PYTHONS:-python3.11 python3.13 python3.14}"
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

git clone -q "$repo" clone
"${pythons[0]}" -m pip wheel -q --no-deps -w wheel ./clone
wheel=$(echo "$scratch"/wheel/*.whl)
test "$("${pythons[0]}" -m zipfile -l "$wheel" | grep -c py.typed)" = 2

# Python 3.14 evaluates annotations lazily, which concerns the schemes that go to workers.
cat > schemes.py <<'PY'
from misolink_schemes import AMAT

class Mine(AMAT):
    note: str = "annotated"
PY
for python in "${pythons[@]}"; do
    for source in "$wheel" "git+file://$repo"; do
        rm -rf env
        "$python" -m venv env
        env/bin/pip install -q "$source"
        env/bin/misolink compare --schemes sbf,amat,vmat,samat,schemes:Mine --snr 0,20 \
            --workers 2 --out run.h5 --plot run.png --force > /dev/null
        env/bin/python -m misolink verify run.h5
        # The code's base graphs are data files, which a wheel could leave out.
        env/bin/misolink compare --schemes rsma --snr 10 --frames 1000 --modulation qpsk \
            --code nr-ldpc,rate=0.5 > /dev/null
        echo "passed: $(env/bin/python -V) with $(basename "$source")"
    done
done

# The environment of the last, newest interpreter is still there.
env/bin/pip install -q pytest hypothesis
(cd clone && ../env/bin/pytest -q tests/framework/engine/test_annotations.py)

"${pythons[0]}" - > lowest.txt <<'PY'
import tomllib

with open("clone/pyproject.toml", "rb") as file:
    project = tomllib.load(file)["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["cluster"]:
    print(requirement.replace(">=", "=="))
PY
rm -rf env
"${pythons[0]}" -m venv env
env/bin/pip install -q -r lowest.txt -e "./clone[test]"
cd clone
../env/bin/pytest -q -n 2 --dist loadfile
