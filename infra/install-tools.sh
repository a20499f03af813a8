#!/bin/sh
# Provides the outside programs that are named as arguments, where they are missing.
# What needs no root goes into $VENV/tools. What cannot be had is named, with the way to get it.
set -eu

tools="$(cd "${VENV:-.venv}" && pwd)/tools"
PATH="$tools/bin:$PATH"
mkdir -p "$tools/bin"

found() { command -v "$1" >/dev/null 2>&1; }
is_root() { [ "$(id -u)" = 0 ]; }

updated=
apt_ready() {
    found apt-get || return 1
    if is_root && [ -z "$updated" ]; then
        apt-get update -qq || true
        updated=yes
    fi
}

from_apt() {
    is_root && apt_ready &&
        DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends \
            -o DPkg::Lock::Timeout=120 "$@" >/dev/null
}

# Installing a server's package would also start the server, so only its files are taken.
unpacked_from_apt() {
    apt_ready && (
        mkdir -p "$tools/debian" && cd "$tools/debian" &&
            apt-get download -qq -o APT::Sandbox::User="$(id -un)" "$1" &&
            dpkg -x "$1"_*.deb . && rm "$1"_*.deb && ln -sf "$PWD"/usr/bin/* "$tools/bin"
    )
}

from_conda() { # PACKAGE PROGRAM...
    conda=$(command -v micromamba || command -v mamba || command -v conda) || return 1
    prefix="$tools/conda-$2"
    "$conda" create -q -y -p "$prefix" --override-channels -c conda-forge "$1" >/dev/null || return 1
    shift
    for program; do ln -sf "$prefix/bin/$program" "$tools/bin"; done
}

has_java() { "${VENV:-.venv}/bin/python" -c 'from shiftwatch.pipeline.broker.java import *; find_java()' 2>/dev/null; }
get_java() { { from_apt default-jre-headless && has_java; } || from_conda 'openjdk>=17' java; }

has_javac() { found javac; }
get_javac() { from_apt default-jdk-headless || from_conda 'openjdk>=17' javac; }

has_chromium() { found chromedriver && { found chromium || found chromium-browser || found google-chrome; }; }
get_chromium() { from_apt chromium chromium-driver; }

has_prometheus() { found prometheus && found promtool; }
get_prometheus() {
    # Later releases keep promtool in a package of its own.
    { unpacked_from_apt prometheus && { found promtool || unpacked_from_apt promtool; }; } ||
        from_conda prometheus prometheus promtool
}

# Debian's build starts only with its templates in this very folder, which takes root.
templates=/usr/share/prometheus/alertmanager
has_alertmanager() {
    found amtool && { found alertmanager || { found prometheus-alertmanager && [ -e $templates/default.tmpl ]; }; }
}
get_alertmanager() {
    is_root && unpacked_from_apt prometheus-alertmanager &&
        mkdir -p $templates && cp "$tools/debian$templates"/*.tmpl $templates
}

has_compose() { found docker-compose; }
get_compose() {
    if docker compose version >/dev/null 2>&1; then
        printf '#!/bin/sh\nexec docker compose "$@"\n' >"$tools/bin/docker-compose"
        chmod +x "$tools/bin/docker-compose"
    else
        from_conda docker-compose docker-compose || from_apt docker-compose
    fi
}

has_apicurio() { found apicurio; }
get_apicurio() {
    app=apicurio-registry-app version=2.3.1.Final
    "${VENV:-.venv}/bin/python" -c 'import sys, pooch; pooch.retrieve(*sys.argv[1:])' \
        "${SHIFTWATCH_MAVEN_URL:-https://repo.maven.apache.org/maven2}/io/apicurio/$app/$version/$app-$version-all.tar.gz" \
        be3a1b4358cf0e4a1b11a8a4dca04ea9c25f575fb70a9fc93d3f2df0f8fbbfd8 all.tar.gz "$tools/apicurio" 2>/dev/null &&
        tar -xzf "$tools/apicurio/all.tar.gz" -C "$tools/apicurio" && rm "$tools/apicurio/all.tar.gz" &&
        printf '#!/bin/sh\nexec java "$@" -jar "%s"\n' "$tools/apicurio/$app-$version-runner.jar" >"$tools/bin/apicurio" &&
        chmod +x "$tools/bin/apicurio"
}

cure() {
    case $1 in
    java) echo "Java 17 or later: sudo apt install default-jre-headless, or brew install openjdk" ;;
    javac) echo "A JDK, 17 or later: sudo apt install default-jdk-headless, or brew install openjdk" ;;
    chromium) echo "Chromium and chromedriver: sudo apt install chromium chromium-driver" ;;
    prometheus) echo "prometheus and promtool: https://prometheus.io/download/" ;;
    alertmanager) echo "alertmanager and amtool: sudo apt install prometheus-alertmanager, or https://prometheus.io/download/" ;;
    apicurio) echo "A script that runs Apicurio Registry 2.3.1, from Maven Central, and gives its arguments to Java" ;;
    compose) echo "Docker Compose: sudo apt install docker-compose" ;;
    esac
}

status=0
for tool; do
    "has_$tool" && continue
    echo "Installing $tool..." >&2
    if ! { "get_$tool" && "has_$tool"; }; then
        echo "Could not install $tool. Put this on the PATH yourself. $(cure "$tool")" >&2
        status=1
    fi
done
exit $status
