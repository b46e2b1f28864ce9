"""kiln_cpu: how an execution platform states its CPU."""

CPU_TOOLCHAIN = Label("//tools/bazel:cpu_toolchain_type")

def _identity_impl(ctx):
    if ctx.attr.cores < 1:
        fail("cores is %d, want at least 1" % ctx.attr.cores)
    identity = ctx.actions.declare_file(ctx.label.name + ".json")
    ctx.actions.write(identity, json.encode({"cpu": ctx.attr.cpu, "isa": ctx.attr.isa, "cores": ctx.attr.cores}))
    return [platform_common.ToolchainInfo(identity = identity)]

_identity = rule(
    implementation = _identity_impl,
    attrs = {
        "cores": attr.int(mandatory = True),
        "cpu": attr.string(mandatory = True),
        "isa": attr.string(mandatory = True, values = ["portable", "avx2", "avx2vnni", "avx512", "avx512vnni", "avx512bf16", "neon", "neondot"]),
    },
)

def kiln_cpu(name, cpu, isa, cores, visibility = None):
    """Describes a kind of worker. Running @kiln//tools/bazel:cpu on one prints this call.

        kiln_cpu(name = "zen5", cpu = "amd-f26-m2-l2.1024k", isa = "avx512", cores = 2)
        platform(name = "worker", parents = ["@platforms//host"], constraint_values = [":zen5"])

    Args:
      name: A constraint value, for the worker's platform. Register NAME_toolchain along with that platform.
      cpu: The processor's identity, as timing caches write it.
      isa: The instruction set to build for, which may be below the processor's best. Its dot products, as in
        avx512vnni, reach only the engines in lower precisions.
      cores: The number of threads to tune for, unless the manifest's target sets one.
      visibility: As for any rule.
    """
    native.constraint_value(name = name, constraint_setting = Label("//tools/bazel:cpu_kind"), visibility = visibility)

    # As part of //... it would be built for a second execution platform, and the two actions would conflict.
    _identity(name = name + ".identity", cpu = cpu, isa = isa, cores = cores, tags = ["manual"])
    native.toolchain(
        name = name + "_toolchain",
        exec_compatible_with = [name],
        toolchain = name + ".identity",
        toolchain_type = CPU_TOOLCHAIN,
        visibility = visibility,
    )
