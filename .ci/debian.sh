# shellcheck shell=bash
# Takes programs from another release of Debian. They are unpacked with their own libraries, so that neither
# the machine's packages nor its package lists change.

# unpack_debian DIR RELEASE PACKAGE... unpacks packages, and all that they need, in DIR/root.
unpack_debian() {
  local dir=$1 release=$2 apt=$1/apt mirror deb
  rm -rf "$dir"
  mkdir -p "$apt"/{lists,archives}/partial "$dir"/{root,bin}
  # shellcheck disable=SC2016 # apt expands $(REPO_URI).
  mirror=$(apt-get indextargets --no-release-info --format '$(REPO_URI)' | grep -m1 '/debian/$') || {
    echo "$3 comes from Debian, but apt knows no Debian mirror" >&2
    return 1
  }
  echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror $release main" >"$apt/sources.list"
  : >"$apt/status"
  local options=(-qq -o Dir::State::lists="$apt/lists" -o Dir::State::status="$apt/status"
    -o Dir::Cache="$apt" -o Dir::Etc::sourcelist="$apt/sources.list" -o Dir::Etc::sourceparts=-
    -o APT::Sandbox::User="$(id -un)")
  apt-get "${options[@]}" update >&2 || return
  apt-get "${options[@]}" install -y --download-only --no-install-recommends "${@:3}" >&2 || return
  for deb in "$apt"/archives/*.deb; do dpkg -x "$deb" "$dir/root"; done
  rm -rf "$apt"
}

# wrap_debian DIR PROGRAM... makes the unpacked programs runnable as DIR/bin/PROGRAM.
wrap_debian() {
  local dir=$1 loader program
  loader=$(echo "$dir"/root/usr/lib/*-linux-gnu/ld-linux-*.so.?)
  for program in "${@:2}"; do
    # Not LD_LIBRARY_PATH, which their children would inherit.
    printf '#!/usr/bin/env bash\nexec %q --library-path %q %q "$@"\n' "$loader" "${loader%/*}" "$dir/root/usr/bin/$program" >"$dir/bin/$program"
    chmod +x "$dir/bin/$program"
  done
}
