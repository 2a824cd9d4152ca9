#!/usr/bin/env bash
# Build the images, and run a picture through each: as its own user, as an arbitrary one, and with
# a read-only file system. No GPU is needed. The images stay, as histretinex-check:cpu and :cuda.
#
#     docker/check.sh docker|buildah [BUILD OPTION]...
#
# Such as `--build-arg BASE=IMAGE`. Buildah needs no daemon: run it as root, or in `buildah unshare`.
set -euo pipefail
engine=${1:-}
if [[ $engine != docker && $engine != buildah ]]; then
    echo "usage: $0 docker|buildah [BUILD OPTION]..." >&2
    exit 2
fi
shift
cd "$(dirname "$0")/.."

data=$(mktemp -d) container=
trap 'rm -rf "$data"; [[ -z $container ]] || buildah rm "$container" >/dev/null' EXIT
chmod a+rwx "$data"
install -m 644 examples/dark.jpg docker/check.py "$data"

# inside IMAGE USER writable|read-only COMMAND...: run it in a new container, with /data mounted.
inside() {
    local image=$1 user=$2 access=$3 options=(--volume "$data:/data") root folder
    shift 3
    [[ $user == default ]] || options+=(--user "$user")
    if [[ $engine == docker ]]; then
        [[ $access == writable ]] || options+=(--read-only)
        docker run --rm "${options[@]}" --entrypoint "$1" "$image" "${@:2}"
        return
    fi
    container=$(buildah from --pull-never "$image")
    if [[ $access == read-only ]]; then # Buildah has no such option, so cover what is open to all
        root=$(buildah mount "$container")
        for folder in /tmp /var/tmp /run/lock /var/cache/histretinex; do
            [[ ! -d $root$folder ]] || options+=(--volume "$root$folder:$folder:ro")
        done
    fi
    buildah run --isolation chroot "${options[@]}" "$container" -- "$@"
    buildah rm "$container" >/dev/null
    container=
}

for target in cpu cuda; do
    image=histretinex-check:$target
    build=(docker build)
    [[ $engine == docker ]] || build=(buildah bud --isolation chroot --layers)
    "${build[@]}" --file docker/Dockerfile --target "$target" --tag "$image" "$@" .
    for way in "default writable" "4321:4321 writable" "4321:4321 read-only"; do
        read -r user access <<<"$way"
        echo "$image, user $user, $access:"
        inside "$image" "$user" "$access" python check.py "$target" "$access"
    done
    "$engine" images "$image"
done
