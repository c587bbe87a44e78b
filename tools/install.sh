#!/usr/bin/env bash
set -euo pipefail
usage() {
    cat <<END
Install or upgrade relayd as a systemd service. The configuration, keys and journal are kept.

usage: tools/install.sh [--root FOLDER] [--python PYTHON] [--no-packages]
  --root FOLDER   only stage the files there, and leave this system alone
  --python PYTHON 3.11 or later, outside /home and /root (default: /usr/bin/python3)
  --no-packages   leave out the virtual environment, /opt/relayd
END
}
fail() { echo "install.sh: $1" >&2; exit 2; }

root='' python=/usr/bin/python3 packages=yes
while (($#)); do
    case $1 in
        --root) [[ -n ${2-} ]] || fail "--root needs a folder"; root=$(realpath -m "$2"); shift ;;
        --python) python=$(command -v "${2-}") || fail "--python needs a program that exists"; shift ;;
        --no-packages) packages=no ;;
        -h | --help) usage; exit ;;
        *) usage >&2; exit 2 ;;
    esac
    shift
done
[[ -n $root || $EUID == 0 ]] || fail "run this as root, or stage with --root FOLDER"
umask 022
cd "$(dirname "$0")/.."

if [[ $packages == yes ]]; then
    [[ ! $(realpath "$python") =~ ^/(home|root)/ ]] || fail "the unit hides home folders, and so $python"
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' || fail "$python is not 3.11 or later"
    "$python" -m venv "$root/opt/relayd" || fail "no virtual environment; on Debian: apt install python3-venv"
    "$root/opt/relayd/bin/python" -m pip install --quiet .
    # pip's own launcher would name the staging folder.
    printf '#!/opt/relayd/bin/python -P\nfrom relayd.cli import main\n\nif __name__ == "__main__":\n    main()\n' \
        >"$root/opt/relayd/bin/relayd"
    mkdir -p "$root/usr/local/bin"
    ln -sf /opt/relayd/bin/relayd "$root/usr/local/bin/relayd"
fi
install -D -m 644 systemd/relayd.service "$root/etc/systemd/system/relayd.service"
install -D -m 644 systemd/relayd.sysusers "$root/etc/sysusers.d/relayd.conf"
install -D -m 644 systemd/relayd.tmpfiles "$root/etc/tmpfiles.d/relayd.conf"
[[ -e $root/etc/relayd/relayd.yaml ]] || install -D -m 644 config/relayd.yaml "$root/etc/relayd/relayd.yaml"

if [[ -n $root ]]; then
    echo "Staged in $root"
else
    systemd-sysusers relayd.conf
    systemd-tmpfiles --create relayd.conf
    systemctl daemon-reload
    systemctl enable relayd
    systemctl restart relayd
    echo "relayd is running. Try: relayd status"
fi
