"""An engine's benchmark: run it here, or build its report on a worker."""

load(":common.bzl", "all_cores", "tool")
load(":cpu.bzl", "CPU_TOOLCHAIN")
load(":engine.bzl", "EngineInfo")
load(":launcher.bzl", "launcher")

def _benchmark_impl(ctx):
    info = ctx.attr.engine[EngineInfo]
    ctx.actions.run(
        executable = ctx.executable.tool,
        arguments = ["bench", "-engine", info.engine.path, "-machine", info.machine.path, "-report", ctx.outputs.report.path],
        inputs = [info.engine, info.machine],
        outputs = [ctx.outputs.report],
        mnemonic = "KilnBenchmark",
        progress_message = "Benchmarking " + info.engine.short_path,
        resource_set = all_cores,
        toolchain = CPU_TOOLCHAIN,
    )
    return [launcher(ctx, ["bench", "-engine", info.engine.short_path, "-machine", info.machine.short_path, "--"], [info.engine, info.machine])]

benchmark = rule(
    implementation = _benchmark_impl,
    attrs = {
        "engine": attr.label(mandatory = True, providers = [EngineInfo]),
        "report": attr.output(mandatory = True),
        "tool": tool(mandatory = True),
    },
    executable = True,
    # Leads to the execution platform that tuning had.
    toolchains = [config_common.toolchain_type(CPU_TOOLCHAIN, mandatory = False)],
)
