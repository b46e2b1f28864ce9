"""Repository rules, for MODULE.bazel."""

def _escape(text):
    for char, code in [("%", "%25"), (" ", "%20"), ("#", "%23"), ("?", "%3F")]:
        text = text.replace(char, code)
    return text

def _kiln_hugging_face_impl(ctx):
    sha256 = ctx.attr.sha256.lower()
    if len(sha256) != 64 or sha256.strip("0123456789abcdef"):
        fail("sha256 is %r, want 64 hexadecimal digits" % ctx.attr.sha256)
    endpoint = (ctx.getenv("HF_ENDPOINT") or "https://huggingface.co").rstrip("/")
    revision = _escape(ctx.attr.revision or "main").replace("/", "%2F")
    url = "%s/%s/resolve/%s/%s" % (endpoint, _escape(ctx.attr.repo), revision, _escape(ctx.attr.file))
    token = ctx.os.environ.get("HF_TOKEN")
    name = ctx.attr.file.split("/")[-1]
    ctx.download(
        url = url,
        output = "file/" + name,
        sha256 = sha256,
        auth = {url: {"type": "pattern", "pattern": "Bearer <password>", "password": token}} if token else {},
    )
    ctx.file("file/BUILD.bazel", 'filegroup(name = "file", srcs = [%r], visibility = ["//visibility:public"])\n' % name)

kiln_hugging_face = repository_rule(
    implementation = _kiln_hugging_face_impl,
    doc = """Fetches one file from Hugging Face, as @NAME//file. It obeys HF_ENDPOINT and HF_TOKEN.

    kiln_hugging_face = use_repo_rule("@kiln//tools/bazel:repositories.bzl", "kiln_hugging_face")
    kiln_hugging_face(name = "resnet", repo = "timm/resnet50.a1_in1k", file = "model.safetensors", sha256 = "...")
    """,
    attrs = {
        "file": attr.string(mandatory = True, doc = "The file's path in the repository."),
        "repo": attr.string(mandatory = True, doc = "The repository, as OWNER/NAME."),
        "revision": attr.string(default = "main", doc = "A branch, tag or commit."),
        "sha256": attr.string(mandatory = True, doc = "Content that differs is refused."),
    },
)
