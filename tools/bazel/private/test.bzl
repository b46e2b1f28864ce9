"""kiln_accuracy_test: a manifest's cases, on a built engine."""

load(":common.bzl", "all_by_name", "by_label", "sibling", "tool")
load(":engine.bzl", "EngineInfo")
load(":launcher.bzl", "launcher")
load(":library.bzl", "ManifestInfo")

def _accuracy_test_impl(ctx):
    manifest, engine = ctx.attr.manifest[ManifestInfo], ctx.attr.engine[EngineInfo].engine
    bound = {name: [file] for name, file in manifest.files.items()} | all_by_name(ctx.attr.files)
    arguments = ["test", manifest.short_path, "--engine=" + engine.short_path]
    files, symlinks = [], {}
    for i, (name, found) in enumerate(bound.items()):
        if len(found) == 1:
            files += found
            arguments.append("--file=%s=%s" % (name, found[0].short_path))
        elif found:
            # Samples get a folder that holds nothing else. They keep their own folders, which may name their classes.
            folder = "%s.samples/%d" % (ctx.label.name, i)
            symlinks.update({"%s/%s" % (folder, file.short_path.removeprefix("../")): file for file in found})
            arguments.append("--file=%s=%s" % (name, folder))
    return [launcher(ctx, arguments, [engine] + manifest.srcs + files + ctx.files.data, symlinks)]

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
      files: Those of them that are elsewhere: {name in the manifest: label}. For a dataset's inputs, a label may have many files.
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
