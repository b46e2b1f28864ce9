"""Scripts that start a tool with its arguments, for bazel run and bazel test."""

load("@bazel_skylib//lib:shell.bzl", "shell")
load(":common.bzl", "tool")

def launcher(ctx, arguments, files = [], symlinks = {}):
    """Returns the DefaultInfo of a script that runs the rule's tool. The arguments name files by short_path."""
    script = ctx.actions.declare_file(ctx.label.name + ".sh")
    words = " ".join([shell.quote(word) for word in [ctx.executable.tool.short_path] + arguments])
    ctx.actions.write(script, '#!/bin/sh\nexec %s "$@"\n' % words, is_executable = True)
    runfiles = ctx.runfiles(files + [ctx.executable.tool], symlinks = symlinks).merge(ctx.attr.tool[DefaultInfo].default_runfiles)
    return DefaultInfo(executable = script, files = depset([script]), runfiles = runfiles)

def _command_impl(ctx):
    return [launcher(ctx, ctx.attr.arguments)]

command = rule(
    implementation = _command_impl,
    doc = "Runs the build of a tool that actions use, which saves compiling it in a second configuration.",
    attrs = {"arguments": attr.string_list(), "tool": tool(mandatory = True)},
    executable = True,
)
