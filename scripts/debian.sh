# shellcheck shell=bash
# Gets tools from Debian 12 without changing the system's list of sources. Source this file to use it.

# Where downloads are unpacked.
cache=${WORKLOAD_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/sparc-workloads}

as_root() {
    if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

# need PACKAGE...: installs those that are missing.
need() {
    local package missing=()
    for package in "$@"; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    echo "Installing ${missing[*]}" >&2
    as_root apt-get update -qq
    as_root env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# C, C++ and Fortran compilers and libraries for both widths.
need_cross_toolchain() {
    need gcc-sparc64-linux-gnu g++-sparc64-linux-gnu gfortran-sparc64-linux-gnu \
        gcc-12-multilib-sparc64-linux-gnu g++-12-multilib-sparc64-linux-gnu \
        gfortran-12-multilib-sparc64-linux-gnu libc6-dev-sparc64-cross libc6-dev-sparc-sparc64-cross
}

# Prints the address of the archive that the system gets Debian from. apt reads its sources, in either format.
debian_archive() {
    # shellcheck disable=SC2016 # The field is apt's.
    local query=(indextargets --format '$(REPO_URI)' 'Label: Debian' 'Codename: bookworm')
    [[ $(apt-get "${query[@]}") ]] || as_root apt-get update -qq >&2
    apt-get "${query[@]}" | sed -n 1p | grep . && return
    echo "These scripts need Debian 12 (bookworm) among apt's sources." >&2
    return 1
}

# apt_from TYPE SUITE ARGS...: runs apt-get with that part of the archive as its only source.
apt_from() {
    local type=$1 suite=$2 dir=$cache/apt-$1-$2 archive
    shift 2
    local options=(-qq -o "Dir::Etc::sourcelist=$dir/sources.list" -o Dir::Etc::sourceparts=/dev/null
        -o "Dir::State::lists=$dir/lists" -o Dir::Cache::pkgcache= -o Dir::Cache::srcpkgcache=
        -o "APT::Sandbox::User=$(id -un)")
    archive=$(debian_archive) || return
    mkdir -p "$dir/lists/partial"
    echo "$type [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $archive $suite main" >"$dir/sources.list"
    apt-get "${options[@]}" update && apt-get "${options[@]}" "$@"
}

# unpack_source PACKAGE: leaves its source tree at $cache/src/PACKAGE.
unpack_source() {
    [[ -d $cache/src/$1 ]] && return
    need dpkg-dev
    local scratch
    mkdir -p "$cache/src"
    scratch=$(mktemp -d -p "$cache")
    (cd "$scratch" && apt_from deb-src bookworm source "$1" >/dev/null)
    mv "$scratch"/*/ "$cache/src/$1"
    rm -rf "$scratch"
}

# Leaves QEMU 10's user-mode emulators, from backports, in $cache/qemu.
unpack_qemu() {
    [[ -x $cache/qemu/qemu-sparc64 ]] && return
    local scratch
    mkdir -p "$cache/qemu"
    scratch=$(mktemp -d -p "$cache")
    (cd "$scratch" && apt_from deb bookworm-backports download qemu-user/bookworm-backports &&
        dpkg-deb -x qemu-user*.deb .)
    mv "$scratch"/usr/bin/qemu-sparc* "$cache/qemu"
    rm -rf "$scratch"
}
