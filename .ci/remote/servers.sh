# shellcheck shell=bash
# Installs and starts BuildGrid and a BuildBox worker. Sourced from the repository's root, after scratch.sh.

source .ci/debian.sh

remote_cache=${XDG_CACHE_HOME:-$HOME/.cache}/kiln-ci
buildgrid=$remote_cache/buildgrid
buildbox_version=1.4.30
buildbox=$remote_cache/buildbox-$buildbox_version

install_buildgrid() {
  cmp -s .ci/remote/requirements.txt "$buildgrid/installed" && return
  python3 -m venv --clear "$buildgrid"
  "$buildgrid/bin/pip" install -q --disable-pip-version-check -r .ci/remote/requirements.txt
  cp .ci/remote/requirements.txt "$buildgrid/installed"
}

# No stable Debian has BuildBox.
install_buildbox() {
  [[ -e $buildbox/installed ]] && return
  if ! unpack_debian "$buildbox" sid "buildbox=$buildbox_version+*"; then
    # Unstable keeps only the newest version of a package.
    echo "warning: BuildBox $buildbox_version has left Debian; trying its successor" >&2
    unpack_debian "$buildbox" sid buildbox
  fi
  wrap_debian "$buildbox" buildbox-worker buildbox-run-hosttools
  touch "$buildbox/installed"
}

# start_servers POOL sets $executor to the server's address. The worker takes one action at a time, and
# only those whose platform asks for its pool. It runs them as plain processes.
# shellcheck disable=SC2154 # scratch.sh sets $work.
start_servers() {
  local dir=$work/grid pool=$1 port
  mkdir -p "$dir/worker"
  port=$(free_port)
  sed "s|@PORT@|$port|; s|@DIR@|$dir|" .ci/remote/buildgrid.yml >"$dir/buildgrid.yml"
  "$buildgrid/bin/python" - "$dir/jobs.db" <<'PYTHON'
import sys
from buildgrid.server.sql.models import Base
from sqlalchemy import create_engine
Base.metadata.create_all(create_engine("sqlite:///" + sys.argv[1]))
PYTHON
  serve buildgrid "$port" "$buildgrid/bin/bgd" server start "$dir/buildgrid.yml"
  # An empty environment, so that an action sees only what it declares.
  serve worker '' env -i PATH=/usr/bin:/bin "$buildbox/bin/buildbox-worker" --remote="http://127.0.0.1:$port" \
    --platform "pool=$pool" --concurrent-jobs=1 --request-timeout=30 \
    --buildbox-run="$buildbox/bin/buildbox-run-hosttools" \
    --runner-arg=--disable-localcas --runner-arg=--workspace-path="$dir/worker" "$pool-worker"
  # shellcheck disable=SC2034 # For the caller.
  executor=grpc://127.0.0.1:$port
}
