#!/usr/bin/env bash
set -euo pipefail
usage() {
    cat <<END
Install or upgrade relayd as a systemd service. The configuration, keys and journal are kept.
If the new version refuses the configuration, the old version stays and its daemon runs on.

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

program=$root/opt/relayd config=/etc/relayd/relayd.yaml
scratch=$(mktemp -d)
backup=''

# Until the new version has accepted the configuration, any end puts the old one back.
clean_up() {
    if [[ -n $backup ]]; then
        rm -rf "$program"
        mv "$backup" "$program"
    fi
    rm -rf "$scratch"
}
trap clean_up EXIT

install_packages() {
    [[ ! $(realpath "$python") =~ ^/(home|root)/ ]] || fail "the unit hides home folders, and so $python"
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' || fail "$python is not 3.11 or later"
    if [[ -d $program ]]; then
        rm -rf "$program.before"
        cp -a "$program" "$program.before"
        backup=$program.before
    fi
    "$python" -m venv "$program" || fail "no virtual environment; on Debian: apt install python3-venv"
    "$program/bin/python" -m pip install --quiet .
    # pip's own launcher would name the staging folder.
    printf '#!/opt/relayd/bin/python -P\nfrom relayd.cli import main\n\nif __name__ == "__main__":\n    main()\n' \
        >"$program/bin/relayd"
    mkdir -p "$root/usr/local/bin"
    ln -sf /opt/relayd/bin/relayd "$root/usr/local/bin/relayd"
}

# As the service will see it: with its user's rights, and without home folders or /tmp.
check_configuration() {
    if ! systemd-run --quiet --collect --service-type=oneshot \
        -p User=relayd -p ProtectHome=yes -p PrivateTmp=yes \
        -p StandardOutput="file:$scratch/config.json" -p StandardError="file:$scratch/errors" \
        "$program/bin/relayd" check --here --json --config "$config" 2>"$scratch/systemd"; then
        if [[ -s $scratch/errors ]]; then cat "$scratch/errors" >&2; else cat "$scratch/systemd" >&2; fi
        fail "the service was left as it is. Mend $config, and run this again"
    fi
}

# Version 0.1 let the group relayd read it. It may be in the usual folder, and in one that the file names.
protect_secret_key() {
    local named folder
    named=$("$python" -c 'import json, sys; print(json.load(sys.stdin)["keys_dir"] or "")' <"$scratch/config.json")
    for folder in /etc/relayd/keys "$named"; do
        if [[ -n $folder && -f $folder/server.key_secret ]]; then
            chown relayd "$folder/server.key_secret"
            chmod 600 "$folder/server.key_secret"
        fi
    done
}

[[ $packages == no ]] || install_packages
install -D -m 644 systemd/relayd.sysusers "$root/etc/sysusers.d/relayd.conf"
install -D -m 644 systemd/relayd.tmpfiles "$root/etc/tmpfiles.d/relayd.conf"
[[ -e $root$config ]] || install -D -m 644 config/relayd.yaml "$root$config"
if [[ -z $root ]]; then
    systemd-sysusers relayd.conf
    systemd-tmpfiles --create relayd.conf
    check_configuration
fi
if [[ -n $backup ]]; then
    backup=''
    rm -rf "$program.before"
fi
install -D -m 644 systemd/relayd.service "$root/etc/systemd/system/relayd.service"

if [[ -n $root ]]; then
    echo "Staged in $root"
else
    protect_secret_key
    systemctl daemon-reload
    systemctl enable relayd
    systemctl restart relayd
    "$program/bin/relayd" check --config "$config" >/dev/null # for its warnings
    echo "relayd is running. Try: relayd status"
fi
