"""Keeps a file that a stale call still names from hiding the message that says how to mend the call.

Bazel stops at a missing input before it runs anything. Left out, the file is missed by whatever reads it,
which is after the call has been checked.
"""

load(":common.bzl", "helper")

_CLUTTER = ["**/.*", "**/.*/**", "**/Thumbs.db", "**/__MACOSX/**", "**/desktop.ini"]

def _generated_impl(ctx):
    return [DefaultInfo(files = depset([file for file in ctx.files.src if not file.is_source or file.owner != ctx.attr.src.label]))]

_generated = rule(implementation = _generated_impl, attrs = {"src": attr.label(allow_files = True)})

def if_present(name, path, **kwargs):
    """Returns a label for a file of this package, which stands for no file if it is neither there nor generated."""
    if type(path) != "string" or path.startswith(("/", "@", ":")) or "*" in path or "?" in path or native.glob([path], allow_empty = True):
        return path
    target = "%s.present/%s" % (name, path)
    if not native.existing_rule(target):
        _generated(name = target, src = path, **helper(kwargs))
    return target

def samples(name, path, **kwargs):
    """Is if_present for a name that may also be a glob or a folder, whose files it gathers."""
    if path.startswith(("/", "@", ":")) or "?" in path:
        return path
    found = native.glob([path if "*" in path else path + "/**"], exclude = _CLUTTER, allow_empty = True)
    if not found and "*" not in path:
        return if_present(name, path, **kwargs)
    target = "%s.samples/%s" % (name, path.replace("*", "+"))
    if not native.existing_rule(target):
        native.filegroup(name = target, srcs = found, **helper(kwargs))
    return target
