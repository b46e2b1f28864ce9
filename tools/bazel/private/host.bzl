"""The identity of the CPU that Bazel runs on, in the words of package kernels.

The tuner checks it against what the processor itself says, so a mistake here fails the build.
"""

_BELOW = {
    "avx2": ["avx2", "portable"],
    "avx2vnni": ["avx2vnni", "avx2", "portable"],
    "avx512": ["avx512", "avx2", "portable"],
    "avx512bf16": ["avx512bf16", "avx512vnni", "avx512", "avx2vnni", "avx2", "portable"],
    "avx512vnni": ["avx512vnni", "avx512", "avx2vnni", "avx2", "portable"],
    "neon": ["neon", "portable"],
    "neondot": ["neondot", "neon", "portable"],
    "portable": ["portable"],
}

def _output(ctx, *command):
    result = ctx.execute(command)
    return result.stdout.strip() if result.return_code == 0 else ""

def _x86(vendor, family, model, l2_kib, flags):
    maker = vendor.lower().replace("genuine", "").replace("authentic", "").replace(" ", "")
    avx2 = all([flag in flags for flag in ["avx2", "fma", "f16c"]])
    avx512 = avx2 and all(["avx512" + part in flags for part in ["f", "dq", "bw", "vl"]])
    vnni = avx512 and ("avx512_vnni" in flags or "avx512vnni" in flags)
    has = {
        "avx2": avx2,
        "avx2vnni": avx2 and "avx_vnni" in flags,
        "avx512": avx512,
        "avx512bf16": vnni and "avx512_bf16" in flags,
        "avx512vnni": vnni,
        "portable": True,
    }
    return "%s-f%s-m%s-l2.%sk" % (maker, family, model, l2_kib or 0), [isa for isa in _BELOW["avx512bf16"] if has[isa]]

def _linux_x86(ctx):
    info = {}
    for line in _output(ctx, "cat", "/proc/cpuinfo").split("\n\n")[0].split("\n"):
        key, _, value = line.partition(":")
        info[key.strip()] = value.strip()
    l2 = _output(ctx, "cat", "/sys/devices/system/cpu/cpu0/cache/index2/size").rstrip("K")
    return _x86(info.get("vendor_id", ""), info.get("cpu family"), info.get("model"), l2, info.get("flags", "").split(" "))

def _mac_x86(ctx):
    vendor, family, model, l2, features, more = [
        _output(ctx, "sysctl", "-n", "machdep.cpu." + key)
        for key in ["vendor", "family", "model", "cache.L2_size", "features", "leaf7_features"]
    ]
    return _x86(vendor, family, model, l2 or _output(ctx, "sysctl", "-n", "machdep.cpu.cache.size"), (features + " " + more).lower().split(" "))

def _cpu(ctx):
    """Returns the CPU's name and its instruction sets, best first."""
    mac = ctx.os.name.startswith("mac")
    if ctx.os.arch in ["amd64", "x86_64"]:
        return _mac_x86(ctx) if mac else _linux_x86(ctx)
    arch = "arm64" if ctx.os.arch == "aarch64" else ctx.os.arch
    model = _output(ctx, "cat", "/sys/devices/system/cpu/cpu0/regs/identification/midr_el1").lstrip("0x")
    best = "portable"
    if arch == "arm64":
        best = "neondot" if mac or "asimddp" in _output(ctx, "cat", "/proc/cpuinfo") else "neon"
    return "%s-%s" % (arch, model or ("darwin" if mac else ctx.os.name)), _BELOW[best]

def _cores(ctx):
    """Counts as Go does for GOMAXPROCS: the cores that a process may use, within its control group's quota."""
    cores = int(_output(ctx, "env", "-u", "OMP_NUM_THREADS", "-u", "OMP_THREAD_LIMIT", "nproc") or _output(ctx, "getconf", "_NPROCESSORS_ONLN") or "1")
    quota, _, period = _output(ctx, "cat", "/sys/fs/cgroup/cpu.max").partition(" ")
    if quota.isdigit() and period.isdigit():
        cores = min(cores, max(2, (int(quota) + int(period) - 1) // int(period)))
    return cores

def _host_cpu_impl(ctx):
    cpu, isas = _cpu(ctx)
    limit = ctx.getenv("KILN_ISA")
    if limit:
        if limit not in _BELOW:
            fail("KILN_ISA is %r, want one of %s" % (limit, ", ".join(_BELOW)))
        isas = [isa for isa in isas if isa in _BELOW[limit]]
    ctx.file("cpu.json", json.encode({"cpu": cpu, "isa": isas[0], "cores": _cores(ctx), "probed": True}), executable = False)
    ctx.file("BUILD.bazel", 'exports_files(["cpu.json"])\n', executable = False)

host_cpu = repository_rule(
    implementation = _host_cpu_impl,
    # Evaluated again whenever Bazel starts, as a disk can move to another machine.
    local = True,
    configure = True,
)
