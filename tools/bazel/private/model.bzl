"""kiln_model: every target of a manifest."""

load(":bench.bzl", "benchmark")
load(":calibration.bzl", "kiln_calibration")
load(":common.bzl", "helper")
load(":engine.bzl", "kiln_engine")
load(":library.bzl", "library")
load(":present.bzl", "if_present", "samples")
load(":test.bzl", "kiln_accuracy_test")
load(":timing.bzl", "timing_cache", "update")

def _variant_name(name, model, *parts):
    text = "_".join(([] if model == name else [model]) + list(parts))
    return name + "_" + "".join([char if char.isalnum() or char in "_.-" else "_" for char in text.elems()])

def _weights(model):
    return [model["weights"]] if "weights" in model else []

def _onnx(model):
    return [model["onnx"]] + model.get("external", []) if "onnx" in model else []

def _sampled(model):
    return [file for files in model.get("calibration", {}).values() for file in files]

def _refuse_unknown(attribute, given, kind, known):
    for key in given:
        if key not in known:
            fail("%s has %r, but models has no such %s; it has %s" % (attribute, key, kind, ", ".join(sorted(known)) or "none"))

def kiln_model(
        name,
        manifest,
        models = {},
        srcs = [],
        files = {},
        deps = [],
        importpath = None,
        timings = None,
        strict = False,
        workers = {},
        **kwargs):
    """Makes a library and, for each model, target and precision, timings, an engine, a test and a benchmark.

    A precision that takes sample data also gets a calibration, which its targets share.
    `kiln gen --bazel net.cue` writes the call, and keeps manifest, srcs and models up to date.

        kiln_model(
            name = "net",
            manifest = "net.cue",
            models = {"net": {"weights": "net.wts", "accuracy": ["x.npy", "y.npy"], "targets": {"cpu": ["f32"]}}},
            timings = "timings.txt",
        )

    Args:
      name: All the engines. docs/bazel.md lists the other targets.
      manifest: As for kiln_library.
      models: What the manifest declares. The build fails if the two differ.
      srcs: Further CUE files, and what they embed.
      files: Rebinds any file in models: {name in the manifest: label}. For samples, a label may have many files.
      deps: As for kiln_library.
      importpath: As for kiln_library.
      timings: As for kiln_timing_cache. Running NAME.update merges every variant's timings into it.
      strict: As for kiln_timing_cache.
      workers: {target in the manifest: constraints of the execution platform that tunes, tests and benchmarks it}.
      **kwargs: Attributes that every rule has, such as visibility and tags.
    """
    defining = [file for model in models.values() for file in model.get("labels", []) + model.get("data", []) + _onnx(model)]
    named = defining + [file for model in models.values() for file in model.get("accuracy", []) + _sampled(model) + _weights(model)]
    _refuse_unknown("files", files, "file", {file: None for file in named})
    _refuse_unknown("workers", workers, "target", {target: None for model in models.values() for target in model.get("targets", {})})

    def bind(paths, default = None):
        return {path: files.get(path) or default or if_present(name, path, **kwargs) for path in paths}

    def bind_samples(paths):
        return {path: files.get(path) or samples(name, path, **kwargs) for path in paths}

    lib = name + "_library"
    srcs = [if_present(name, src, **kwargs) for src in srcs] if type(srcs) == "list" else srcs
    library(lib, manifest, srcs, bind(defining), deps, importpath, name + ".kiln", json.encode(models), **kwargs)
    variants = []
    for model_name, model in models.items():
        weights = bind(_weights(model), model.get("hub"))
        source = {"model": model_name, "weights": (weights.values() or [None])[0], "onnx": bind(_onnx(model)).values()}
        calibrations = {}
        for precision, paths in model.get("calibration", {}).items():
            calibrations[precision] = _variant_name(name, model_name, precision, "calibration")
            kiln_calibration(calibrations[precision], lib, bind_samples(paths), precision = precision, **(kwargs | source))
        for target, precisions in model.get("targets", {}).items():
            placed = kwargs | {"exec_compatible_with": kwargs.get("exec_compatible_with", []) + workers.get(target, [])}
            for precision in precisions:
                variant = _variant_name(name, model_name, target, precision)
                variants.append(variant)
                picked = placed | source | {"target": target, "precision": precision, "calibration": calibrations.get(precision)}
                timing_cache(variant + "_timings", lib, timings, strict, name + ".update", **picked)
                kiln_engine(variant, lib, variant + "_timings", **picked)
                kiln_accuracy_test(variant + "_test", lib, variant, files = weights | bind_samples(model.get("accuracy", [])), **placed)
                benchmark(name = variant + "_bench", engine = variant, report = variant + "_bench.json", tool = lib + ".tool", **placed)

    # Without variants, the library is there to say that the call is stale.
    native.filegroup(name = name, srcs = variants or [lib], **kwargs)
    if variants:
        native.test_suite(name = name + "_test", tests = [variant + "_test" for variant in variants], **(helper(kwargs) | {"tags": ["manual"]}))
    update(name + ".update", [variant + "_timings" for variant in variants], timings, **kwargs)
