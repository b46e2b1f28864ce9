"""kiln_accuracy_test: a manifest's cases, on a built engine."""

load(":common.bzl", "by_label", "by_name", "sibling", "tool")
load(":engine.bzl", "EngineInfo")
load(":launcher.bzl", "launcher")
load(":library.bzl", "ManifestInfo")

def _accuracy_test_impl(ctx):
    manifest, engine = ctx.attr.manifest[ManifestInfo], ctx.attr.engine[EngineInfo].engine
    files = manifest.files | by_name(ctx.attr.files)
    arguments = ["test", manifest.short_path, "--engine=" + engine.short_path]
    arguments += ["--file=%s=%s" % (name, file.short_path) for name, file in files.items()]
    return [launcher(ctx, arguments, [engine] + manifest.srcs + files.values() + ctx.files.data)]

_accuracy_test = rule(
    implementation = _accuracy_test_impl,
    attrs = {
        "data": attr.label_list(allow_files = True),
        "engine": attr.label(mandatory = True, providers = [EngineInfo]),
        "files": attr.label_keyed_string_dict(allow_files = True),
        "manifest": attr.label(mandatory = True, providers = [ManifestInfo]),
        # A test runs on its execution platform, so it can share the build that generated the Go.
        "tool": tool(mandatory = True),
    },
    test = True,
)

def kiln_accuracy_test(name, library, engine, data = [], files = {}, **kwargs):
    """Runs the model's accuracy cases. Each is a case of the JUnit XML, and one that fails keeps its outputs.

        kiln_accuracy_test(name = "net_test", library = ":net", engine = ":net_cpu", data = ["x.npy", "y.npy"])

    Args:
      name: The test.
      library: The kiln_library that the engine was built from.
      engine: A kiln_engine.
      data: The files that the cases name, and the weights if a case needs the slow reference.
      files: Those of them that are elsewhere: {name in the manifest: label}.
      **kwargs: As for any test.
    """
    _accuracy_test(
        name = name,
        data = data,
        engine = engine,
        files = by_label(files),
        manifest = sibling(library, ".manifest"),
        tool = sibling(library, ".tool"),
        **kwargs
    )
