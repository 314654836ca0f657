#!/usr/bin/env bash
# Build FOLDER/bin/python, a Python for 64-bit ARM that QEMU emulates, for `make test-arm`.
# This needs Debian 12 with its package qemu-user. It installs nothing outside the folder.
set -euo pipefail

mkdir -p "${1:?name the folder to build it in}"
folder=$(realpath "$1")
project=$(realpath "$(dirname "$0")/..")
if ! command -v qemu-aarch64 > /dev/null; then
    echo "qemu-aarch64 is missing. Debian has it in the package qemu-user." >&2
    exit 1
fi

echo "== Debian's Python for arm64"
debs=$folder/debs
mkdir -p "$debs/lists/partial" "$debs/archives/partial" "$folder/bin"
cat > "$debs/apt.conf" << END
// Apt is to see an ARM machine on which nothing is installed yet.
#clear APT::Architectures;
APT::Architecture "arm64";
APT::Install-Recommends "false";
Dir::Cache "$debs";
Dir::State::lists "$debs/lists";
Dir::State::status "/dev/null";
END
apt-get -c "$debs/apt.conf" -qq update
apt-get -c "$debs/apt.conf" -qq --download-only install python3.11 libstdc++6 libgomp1
find "$debs/archives" -name "*.deb" -exec dpkg-deb --extract {} "$folder/system" \;
rm -r "$debs"

echo "== Wheels for aarch64"
platforms=()
for glibc in 17 26 27 28; do platforms+=(--platform "manylinux_2_${glibc}_aarch64"); done
"${PYTHON:-python3}" -m pip install --quiet --upgrade --target "$folder/packages" \
    --only-binary :all: --python-version 3.11 "${platforms[@]}" --platform manylinux2014_aarch64 \
    "$project" hypothesis pytest pytest-xdist
rm -r "$folder"/packages/{ode,abm,compare}  # the tests are of the checkout

# Linux cannot start an ARM program by itself, so a new process has to come through this file too.
cat > "$folder/bin/python" << END
#!/bin/sh
exec qemu-aarch64 -cpu neoverse-n1 -L "$folder/system" -U OPENBLAS_CORETYPE \\
    -E PYTHONHOME="$folder/system/usr" -E PYTHONPATH="$project:$folder/packages" \\
    -E PYTHONEXECUTABLE="$folder/bin/python" "$folder/system/usr/bin/python3.11" "\$@"
END
chmod +x "$folder/bin/python"
